"""Stores and reservoirs that follow set points: their limits in each step, and the energy that results."""

from dataclasses import dataclass

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.dispatch.criterion import Criterion


@dataclass(frozen=True)
class ScheduledStores:
    step_hours: float
    # By store.
    bus: Ints
    spills: Flags
    initial_mwh: Floats  # after the first step's standing loss
    kept_fraction: Floats  # through a step's standing loss
    charge_efficiency: Floats
    discharge_efficiency: Floats
    inflow_efficiency: Floats
    # By step and store.
    limits_mw: Floats  # of the set point: first by (least, most)
    levels_mwh: Floats  # at the step's end: likewise
    inflow_mw: Floats
    release_mw: Floats
    draw_mw: Floats
    fill_mw: Floats

    @classmethod
    def of(cls, criterion: Criterion) -> "ScheduledStores":
        stores = criterion.stores
        horizon = criterion.system.horizon

        def fixed(name: str) -> Floats:
            return np.array([getattr(each, name) for each in stores], np.float64)

        def series(name: str) -> Floats:
            return np.reshape([each.series(name, 1, horizon.steps) for each in stores], (-1, horizon.steps)).T

        inflow_mw, draw_mw, fill_mw, top_mwh = map(
            series, ("inflow_mw", "max_draw_mw", "max_fill_mw", "energy_mwh")
        )
        kept_fraction = (1 - fixed("standing_loss_per_hour")) ** horizon.step_hours
        floor_mwh = np.zeros_like(top_mwh)
        ends = [
            each.initial_fraction if each.final_fraction is None else each.final_fraction for each in stores
        ]
        floor_mwh[-1] = np.minimum(np.array(ends) * fixed("energy_mwh"), top_mwh[-1])
        return cls(
            step_hours=horizon.step_hours,
            bus=np.array([each.bus for each in stores], np.int64),
            spills=fixed("spills") > 0,
            initial_mwh=np.minimum(
                fixed("initial_fraction") * fixed("energy_mwh") * kept_fraction, top_mwh[0]
            ),
            kept_fraction=kept_fraction,
            charge_efficiency=fixed("charge_efficiency"),
            discharge_efficiency=fixed("discharge_efficiency"),
            inflow_efficiency=fixed("inflow_efficiency"),
            limits_mw=np.array(
                [
                    -np.minimum(series("charge_power_mw"), fill_mw),
                    np.minimum(series("power_mw"), inflow_mw + draw_mw),
                ]
            ),
            levels_mwh=np.array([floor_mwh, top_mwh]),
            inflow_mw=inflow_mw,
            release_mw=np.minimum(series("min_release_mw"), inflow_mw + draw_mw),
            draw_mw=draw_mw,
            fill_mw=fill_mw,
        )

    def follow(self, outputs_mw: Floats) -> Floats:
        """What each would hold at the end of each step. After a step that passes empty or full, it goes on
        from that limit. A reservoir spills only what it must."""
        charge_mw = np.maximum(-outputs_mw, 0.0)
        spare_mw = self.inflow_mw - np.maximum(outputs_mw, self.release_mw)
        filling_mw = np.clip(spare_mw, 0.0, np.maximum(self.fill_mw - charge_mw, 0.0))
        gains_mwh = self.step_hours * (
            charge_mw * self.charge_efficiency
            + filling_mw * self.inflow_efficiency
            + np.minimum(spare_mw, 0.0) / self.discharge_efficiency
        )
        levels_mwh = np.empty_like(gains_mwh)
        held_mwh = self.initial_mwh
        for step, top_mwh in enumerate(self.levels_mwh[1] if self.bus.size else ()):
            levels_mwh[step] = np.minimum(held_mwh + gains_mwh[step], np.where(self.spills, top_mwh, np.inf))
            held_mwh = levels_mwh[step].clip(0.0, top_mwh) * self.kept_fraction
        return levels_mwh

    def excess_mwh(self, levels_mwh: Floats) -> Floats:
        return np.asarray(np.maximum(self.levels_mwh[0] - levels_mwh, levels_mwh - self.levels_mwh[1]))

    def limit_of(self, step: int, store: int, *, is_upper: bool) -> "v1.LimitKind.ValueType":
        is_final = not is_upper and self.levels_mwh[0, step, store] > 0
        return v1.LIMIT_KIND_FINAL_ENERGY if is_final else v1.LIMIT_KIND_ENERGY
