"""Reads a system of NREL's Probabilistic Resource Adequacy Suite: an HDF5 file of version 0.5 to 0.8."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.packing import add_values
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.assembly import Assembly
from gridrisk_client.cases.readers.pras.file import PrasFile
from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report, some

_RENEWABLE = re.compile(r"wind|solar|pv|csp|hydro(?!gen)|\bror\b|river|vre|renew", re.IGNORECASE)
_STORES = ("storage", "reservoirs", "demand_response")
_SHARING = ("generatorstorages", "demandresponses")
# What would make a debt grow or shrink, each with its value for no effect.
_DEBT_CHANGES = {"borrowedenergyinterest": 0, "borrowefficiency": 1, "paybackefficiency": 1}
# The shortest repair, in steps, at which each step's state is as good as independent of the last.
_BRIEF = 0.02


def read_pras(path: Path, report: Report) -> Case:
    reader = _PrasReader(source := PrasFile(path), report)
    reader.add_regions()
    reader.add_generators()
    reader.add_stores()
    reader.add_generator_stores()
    reader.add_demand_response()
    reader.add_lines()
    reader.note_shared_inflow()
    if source.unread:
        reader.note(f"these datasets are left out: {some(sorted(source.unread), 10)}.")
    return reader.finish()


class _PrasReader(Assembly):
    def __init__(self, source: PrasFile, report: Report) -> None:
        horizon = v1.Horizon(
            steps=source.steps, step_minutes=source.step_minutes, start_time=source.start_time
        )
        super().__init__(source.name, v1.System(name=Path(source.name).stem, horizon=horizon), report)
        self._source = source
        self._names: dict[str, set[str]] = {}
        self._profiles: dict[bytes, str] = {}

    def add_regions(self) -> None:
        if "regions/_core" not in self._source.datasets:
            raise InputError(f"{self.file}: it has no regions.")
        for at, (name,) in self._source.core("regions", "name"):
            load_mw, profile = self._scaled(self._source.mw("regions/load", at), f"load of {name}")
            self._add("buses", v1.Bus(name=name, area=name, load_mw=load_mw, profile=profile), "regions")

    def add_generators(self) -> None:
        for at, (name, category, region) in self._source.core("generators", "name", "category", "region"):
            capacity_mw, profile = self._scaled(self._source.mw("generators/capacity", at), name)
            generator = v1.Generator(
                name=name,
                bus=region,
                technology=category,
                capacity_mw=capacity_mw,
                outage=self._outage("generators", at, name),
            )
            setattr(generator, "profile" if _RENEWABLE.search(category) else "capacity_profile", profile)
            self._add("generators", generator, "generators")

    def add_stores(self) -> None:
        group = "storages"
        for at, (name, region) in self._source.core(group, "name", "region"):
            limits = (
                self._source.mw(f"{group}/{direction}capacity", at) for direction in ("discharge", "charge")
            )
            self._add("storage", self._store(group, at, name, region, *limits), group)

    def add_generator_stores(self) -> None:
        """One that lacks a store or an inflow is the simpler thing, which more studies can follow."""
        group = "generatorstorages"
        for at, (name, category, region) in self._source.core(group, "name", "category", "region"):
            inflow_mw, out_mw, in_mw, draw_mw, fill_mw = (
                self._source.mw(f"{group}/{dataset}", at)
                for dataset in (
                    "inflow",
                    "gridinjectioncapacity",
                    "gridwithdrawalcapacity",
                    "dischargecapacity",
                    "chargecapacity",
                )
            )
            energy_mwh = self._source.mwh(f"{group}/energycapacity", at)
            can_store = bool(energy_mwh.any() and draw_mw.any() and fill_mw.any())
            if can_store and not inflow_mw.any():
                limits_mw = np.minimum(draw_mw, out_mw), np.minimum(fill_mw, in_mw)
                self._add("storage", self._store(group, at, name, region, *limits_mw), group)
                continue
            fields: dict[str, Any] = {"name": name, "bus": region, "outage": self._outage(group, at, name)}
            charging, discharging, standing_loss = self._losses(group, at, name)
            if can_store:
                fields |= self._varying(name, "energy_mwh", energy_mwh * discharging)
                for field, series in (
                    ("power", out_mw),
                    ("charge_power", in_mw),
                    ("inflow", inflow_mw),
                    ("max_draw", draw_mw),
                    ("max_fill", fill_mw),
                ):
                    fields |= self._varying(name, f"{field}_mw", series)
                reservoir = v1.Reservoir(
                    **fields,
                    initial_fraction=0,
                    charge_efficiency=charging * discharging,
                    inflow_efficiency=charging * discharging,
                    standing_loss_per_hour=standing_loss,
                    loses_inflow_when_out=True,
                )
                self._add("reservoirs", reservoir, group)
            elif inflow_mw.any():
                peak_mw, profile = self._scaled(np.minimum(inflow_mw, out_mw), f"inflow of {name}")
                generator = v1.Generator(**fields, technology=category, capacity_mw=peak_mw, profile=profile)
                self._add("generators", generator, group)
            else:
                self.remark(True, "these have no inflow and cannot charge, so are left out", name)

    def add_demand_response(self) -> None:
        group = "demandresponses"
        for at, (name, region) in self._source.core(group, "name", "region"):
            # Nothing may be borrowed in a step whose period is 0.
            periods = self._source.series(dataset := f"{group}/allowablepaybackperiod", at)
            borrow_mw = self._source.mw(f"{group}/borrowcapacity", at) * (periods > 0)
            fields = self._varying(name, "power_mw", borrow_mw)
            fields |= self._varying(name, "payback_power_mw", self._source.mw(f"{group}/paybackcapacity", at))
            fields |= self._varying(name, "max_owed_mwh", self._source.mwh(f"{group}/energycapacity", at))
            period = self._least(dataset, periods[periods > 0], name) if periods.any() else 1
            hours = period * self.system.horizon.step_minutes / 60
            response = v1.DemandResponse(
                name=name,
                bus=region,
                shifts=True,
                payback_hours=hours,
                outage=self._outage(group, at, name),
                **fields,
            )
            self._add("demand_response", response, group)
            for dataset, neutral in _DEBT_CHANGES.items():
                if f"{group}/{dataset}" in self._source.datasets:
                    is_used = bool((self._source.series(f"{group}/{dataset}", at) != neutral).any())
                    self.remark(
                        is_used, f"these pay back just what they took, as {dataset} is left out", name
                    )

    def add_lines(self) -> None:
        by_ends: dict[tuple[str, str], list[tuple[str, Floats]]] = {}
        for at, (name, one, other) in self._source.core("lines", "name", "region_from", "region_to"):
            limits_mw = self._limits("lines", at)
            line = v1.Branch(
                name=name,
                from_bus=one,
                to_bus=other,
                outage=self._outage("lines", at, name),
                **self._ratings(name, limits_mw),
            )
            self._add("branches", line, "lines")
            by_ends.setdefault((one, other), []).append((name, limits_mw))
        for at, (one, other) in self._source.core("interfaces", "region_from", "region_to"):
            along = by_ends.get((one, other), [])
            against = by_ends.get((other, one), [])
            limits_mw = self._limits("interfaces", at)
            # Most are just the sum of their lines, and limit nothing.
            if (limits_mw < sum(mw for _, mw in along) + sum(mw[::-1] for _, mw in against)).any():
                members = [
                    v1.InterfaceBranch(branch=name, reversed=lines is against)
                    for lines in (along, against)
                    for name, _ in lines
                ]
                interface = v1.Interface(
                    name=f"{one}-{other}", branches=members, **self._ratings(f"{one}-{other}", limits_mw)
                )
                self._add("interfaces", interface, "interfaces")

    def note_shared_inflow(self) -> None:
        has_others = sum(len(getattr(self.system, field)) for field in _STORES) > 1
        for each in self.system.reservoirs:
            self.remark(
                has_others,
                "risk may be higher than in PRAS, where the inflow of these goes before any store's "
                "discharge, and can charge other stores",
                each.name,
            )

    def _limits(self, group: str, at: int) -> Floats:
        """By (forward, backward) and step."""
        limits = [self._source.mw(f"{group}/{side}capacity", at) for side in ("forward", "backward")]
        return np.minimum(limits, 1e9)

    def _ratings(self, name: str, limits_mw: Floats) -> dict[str, Any]:
        fields = self._varying(name, "rating_mw", limits_mw[0])
        fields |= self._varying(name, "reverse_rating_mw", limits_mw[1])
        # Without a profile of its own, the reverse rating would follow the forward one.
        if fields["rating_profile"] and not fields["reverse_rating_profile"]:
            fields["reverse_rating_profile"] = self._profile(np.ones(self._source.steps), "steady")
        return fields

    def _store(self, group: str, at: int, name: str, region: str, out_mw: Floats, in_mw: Floats) -> v1.Store:
        charging, discharging, standing_loss = self._losses(group, at, name)
        return v1.Store(
            name=name,
            bus=region,
            charge_efficiency=charging,
            discharge_efficiency=discharging,
            standing_loss_per_hour=standing_loss,
            outage=self._outage(group, at, name),
            **self._varying(name, "power_mw", out_mw),
            **self._varying(name, "charge_power_mw", in_mw),
            **self._varying(name, "energy_mwh", self._source.mwh(f"{group}/energycapacity", at)),
        )

    def _losses(self, group: str, at: int, name: str) -> tuple[float, float, float]:
        """The efficiencies of charging and discharging, and the standing loss in an hour."""
        charging, discharging, carried = (
            self._least_efficiency(f"{group}/{kind}efficiency", f"{group}/{limit}capacity", at, name)
            for kind, limit in (("charge", "charge"), ("discharge", "discharge"), ("carryover", "energy"))
        )
        if carried > 1:
            raise InputError(
                f"{self.file} {group} ({name}): its carryoverefficiency must be between 0 and 1."
            )
        return charging, discharging, 1 - carried ** (60 / self.system.horizon.step_minutes)

    def _least_efficiency(self, dataset: str, capacity: str, at: int, name: str) -> float:
        """In the steps in which it counts. Elsewhere a file may hold any value, such as zero."""
        counts = self._source.series(capacity, at) > 0
        return self._least(dataset, self._source.series(dataset, at)[counts], name) if counts.any() else 1.0

    def _varying(self, name: str, field: str, series: Floats) -> dict[str, Any]:
        """A field with a unit in its name, and the profile that multiplies it."""
        quantity = field.rpartition("_")[0]
        highest, profile = self._scaled(series, f"{quantity.replace('_', ' ')} of {name}")
        return {field: highest, f"{quantity}_profile": profile}

    def _outage(self, group: str, at: int, name: str) -> v1.Outage | None:
        """PRAS gives chances for one step. These figures have the same chance of being out in each step, and
        with steady chances are the same Markov chain."""
        failing, repair = (
            self._source.series(f"{group}/{kind}probability", at) for kind in ("failure", "repair")
        )
        if max(failing.max(), repair.max()) > 1:
            raise InputError(f"{self.file} {group} ({name}): its probabilities must be between 0 and 1.")
        self.remark(
            not (failing[0] or repair[0]),
            "these start with no chance of failure or repair; they start in service, though not in PRAS",
            name,
        )
        if not failing.any():
            return None
        rates = np.full(self._source.steps, failing[0] / (failing[0] + repair[0] or 1))
        if np.ptp(failing) or np.ptp(repair):
            chance = float(rates[0])
            for step, (fails, mends) in enumerate(zip(failing.tolist(), repair.tolist(), strict=True)):
                rates[step] = chance = chance * (1 - mends) + (1 - chance) * fails
            self.remark(
                bool(np.ptp(repair)),
                "the outages of these keep their rates, but have one mean duration",
                name,
            )
        memory = 1 - float(np.mean(failing + repair))
        self.remark(
            memory < -1e-9,
            "these have chances of failure and repair that sum to over 1, so each step is drawn afresh",
            name,
        )
        steps = -1 / (max(1 - float(rates.mean()), 1e-9) * math.log(memory)) if 0 < memory < 1 else _BRIEF
        rate, profile = self._scaled(rates, f"outage rate of {name}")
        return v1.Outage(
            forced_outage_rate=rate,
            mttr_hours=steps * self.system.horizon.step_minutes / 60,
            rate_profile=profile,
        )

    def _scaled(self, series: Floats, name: str) -> tuple[float, str]:
        """The highest value, and a profile for the rest if the series varies. Equal profiles are shared."""
        highest = float(np.abs(series).max())
        if not np.ptp(series):
            return float(series[0]), ""
        return highest, self._profile(series / highest, name)

    def _profile(self, values: Floats, name: str) -> str:
        if (key := values.tobytes()) not in self._profiles:
            name = f"{name} ({len(self._profiles)})" if name in self._profiles.values() else name
            self._profiles[key] = name
            add_values(self.system.profiles.add(name=name), values)
        return self._profiles[key]

    def _least(self, dataset: str, series: Floats, name: str) -> float:
        self.remark(bool(np.ptp(series)), f"{dataset} varies in time, and its least value is used for", name)
        return float(series.min())

    def _add(self, field: str, component: Any, group: str) -> Any:
        """PRAS has a list of names for each group."""
        taken = self._names.setdefault("storage" if field in _STORES else field, set())
        if component.name in taken and group in _SHARING:
            self.remark(True, "these have their group added to a name that another has", component.name)
            component.name += f" ({group})"
        taken.add(component.name)
        return self.add(field, component, f"{self.file} {group}")
