"""The flags that say how a planning study finds the risk."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from gridrisk import v1
from gridrisk_client.flags.values import Flag, enum_value

Method = Literal["exact", "sequential"]


@dataclass(frozen=True, kw_only=True)
class Scope:
    method: Annotated[
        Method | None, Flag("Sequential follows storage. Default: exact, if the question allows it.")
    ] = None
    network: Annotated[bool, Flag("Honour ties and lines, by the sequential method.")] = False
    area: Annotated[
        str | None, Flag("Hold this area to the standard, and add load there. Implies --network.", "NAME")
    ] = None
    load_bus: Annotated[str | None, Flag("Add all load at this bus, flat. Implies --network.", "NAME")] = None

    def fields(self) -> dict[str, Any]:
        on_network = self.network or self.area or self.load_bus
        network = v1.OnNetwork(area=self.area or "", load_bus=self.load_bus or "") if on_network else None
        return {"method": enum_value(v1.PlanningMethod, self.method), "network": network}
