"""A list of contingencies that a reader is putting together."""

from gridrisk import v1
from gridrisk_client.cases.readers.elements import Elements, component
from gridrisk_client.errors import InputError


class ContingencyList:
    """Its methods take a contingency's name, and elements that the case knows."""

    def __init__(self, elements: Elements) -> None:
        self.elements = elements
        self.by_name: dict[str, v1.Contingency] = {}
        self._lost = set[tuple[str, str, str]]()
        self._pumps = elements.case.network_file.pumps
        self._pumping_mw = dict[str, float]()
        for draw in self._pumps.values():
            self._pumping_mw[draw.bus] = self._pumping_mw.get(draw.bus, 0) + draw.load_mw

    def start(self, contingency: str) -> v1.Contingency:
        if contingency not in self.by_name:
            self.by_name[contingency] = v1.Contingency(name=contingency)
        return self.by_name[contingency]

    def lose(self, contingency: str, kind: str, name: str, *, is_action: bool = False) -> None:
        """Each mention of a unit is one more of its generator's."""
        message = self.start(contingency)
        elements = self.elements
        if (contingency, kind, name) in self._lost and kind != "unit":
            return
        self._lost.add((contingency, kind, name))
        if kind in ("unit", "generator") and name in self._pumps:
            self.shed(contingency, *self._pumps[name])
            if not elements.has(kind, name):
                return
        if not elements.is_in_service(kind, name):
            return
        if kind == "load" and not (elements.buses[name].load_mw or elements.buses[name].load_mvar):
            elements.remark(True, "there is no load to lose at these buses", name)
        elif is_action:
            message.actions.add(trip=component(kind, name))
        else:
            message.elements.append(component(kind, name))

    def demand_mw(self, bus: str) -> float:
        """A bus's load as its network file has it, which is without what pumps draw."""
        # Rounded, as adding the pumps and taking them off again may leave a trace below zero.
        return round(self.elements.buses[bus].load_mw - self._pumping_mw.get(bus, 0), 9)

    def lose_demand(self, contingency: str, bus: str) -> None:
        if bus not in self._pumping_mw:
            self.lose(contingency, "load", bus)
        else:
            self.shed(contingency, bus, self.demand_mw(bus))

    def shed(self, contingency: str, bus: str, load_mw: float) -> None:
        actions = self.start(contingency).actions
        if load_mw < 0:
            raise InputError(f"it would add {-load_mw:g} MW of load at bus {bus}, and load can only be shed.")
        if self.elements.is_in_service("bus", bus) and load_mw:
            same = (each for each in actions if each.shed.bus == bus)
            action = next(same, None) or actions.add(shed=v1.LoadShed(bus=bus))
            action.shed.load_mw += load_mw

    def close(self, contingency: str, name: str) -> None:
        actions = self.start(contingency).actions
        elements = self.elements
        if elements.has("branch", name):
            elements.remark(True, "these are in service, so closing them has no effect", name)
        elif not elements.open_branches.get(name, v1.Branch()).HasField("reactance_pu"):
            raise InputError(
                f"{name} cannot be closed; only a line or a two-winding transformer can, between live buses."
            )
        elif (action := v1.RemedialAction(close_branch=name)) not in actions:
            actions.append(action)

    def finish(self) -> list[v1.Contingency]:
        """An empty list is refused, as a check would take it for the default one."""
        elements = self.elements
        elements.report.check()
        kept = []
        for name, each in self.by_name.items():
            if each.elements or each.actions:
                kept.append(each)
            else:
                elements.remark(True, "these contingencies change nothing, and are left out", name)
        if not kept:
            raise InputError(f"{elements.file}: it has no contingency that changes anything in this case.")
        elements.note_remarks()
        return kept
