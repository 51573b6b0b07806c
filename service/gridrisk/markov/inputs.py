"""A checked Markov study."""

from dataclasses import dataclass

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.model.problems import Place
from gridrisk.model.system import System

SERIES = ("load", "pv", "wind")
LOAD, PV, WIND = range(3)


@dataclass(frozen=True)
class Bands:
    from_net_load_mw: Floats
    committed: Flags  # by band and generator


@dataclass(frozen=True)
class MeritOrder:
    bands: int
    reserve_mw: float


@dataclass(frozen=True)
class StorageRule:
    charge_above_pv_mw: float
    min_charge_fraction: float
    max_charge_fraction: float


@dataclass(frozen=True)
class MarkovInputs:
    system: System
    components: Place
    chain: "v1.MarkovChain.ValueType"
    power_flow: "v1.PowerFlowModel.ValueType"
    most_states: tuple[int, ...]
    tail_states: int
    fuzziness: float
    series_of: Ints  # by generator: the series whose state sets its capacity
    is_reserve: Flags  # by generator
    commitment: Bands | MeritOrder | None
    storage_rule: StorageRule
    branch_limits: bool
    voltage_limits: bool
    reactive_limits: bool
    importance_sampling: bool
    include_states: bool
    include_peak_flow: bool

    @property
    def needs_flows(self) -> bool:
        return self.power_flow == v1.POWER_FLOW_MODEL_AC or self.branch_limits
