"""Hands some farms of a case over to a table that gives their output."""

from dataclasses import replace
from itertools import count
from typing import Final

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.metered import read_output
from gridrisk_client.cases.window import units_of
from gridrisk_client.files.table import Table

# What a farm's measured output includes already.
_IN_THE_OUTPUT: Final = ("outage", "derated_states", "capacity_profile", "temperature")


class FarmsOfTable:
    """A copy of a case's system, whose farms a table takes over."""

    def __init__(self, case: Case, table: Table, kind: str) -> None:
        self.case = case
        self.table = table
        # By model: the file that it came from, or else its own name.
        self._files = {
            each.name: case.origins.get(f"renewable_models[{at}]", each.name)
            for at, each in enumerate(case.system.renewable_models)
        }
        # A model's name seeds its draws, so it must not be the file's.
        names = (kind if number == 1 else f"{kind} {number}" for number in count(1))
        self.model_name = next(name for name in names if name not in self._files)
        self._files[self.model_name] = table.name
        self.system = v1.System()
        self.system.CopyFrom(case.system)
        self._has_lost_windows = False
        self.generators = {each.name: each for each in self.system.generators}

    def fractions(self, name: str, column: int, *, may_be_missing: bool = False) -> Floats:
        """Of the farm's nameplate."""
        if (farm := self.generators.get(name)) is None:
            return np.zeros(len(self.table))
        nameplate_mw = farm.capacity_mw * units_of(farm)
        return read_output(self.table, column, nameplate_mw, " MW", may_be_missing=may_be_missing) / (
            nameplate_mw or 1
        )

    def take(self, name: str) -> str:
        """Give a farm a profile of its own, with its old one as the forecast."""
        if (farm := self.generators.get(name)) is None:
            known = ", ".join([each.name for each in self.system.generators if each.profile][:8]) or "none"
            self.table.problem(f'the case has no generator "{name}". Those with a profile: {known}.')
            return name
        old = farm.profile
        farm.profile = f"{name} in {self.model_name}"
        forecasts = [each for each in self.system.profiles if each.name == old]
        is_shared = any(old in (each.profile, each.capacity_profile) for each in self.system.generators)
        for forecast in forecasts:
            if is_shared or any(bus.profile == old for bus in self.system.buses):
                self.system.profiles.append(forecast)
                forecast = self.system.profiles[-1]
            forecast.name = farm.profile
            if farm.HasField("capacity_factor"):
                forecast.values[:] = [farm.capacity_factor * each for each in forecast.values]
        farm.ClearField("capacity_factor")
        if not is_shared:
            self._drop_history(old, name)
        windows = [at for at, each in enumerate(self.system.maintenance) if each.generator == name]
        given = {field.name for field, _ in farm.ListFields()}
        unused = [field for field in _IN_THE_OUTPUT if field in given]
        for field in unused:
            farm.ClearField(field)
        for at in reversed(windows):
            del self.system.maintenance[at]
        self._has_lost_windows |= bool(windows)
        if unused or windows:
            fields = ", ".join(unused + ["maintenance"] * bool(windows))
            self.table.report.notes.append(
                f"{self.table.name} gives the whole output of {name}, so these of its are not used: {fields}."
            )
        return farm.profile

    def _drop_history(self, profile: str, farm: str) -> None:
        """A chain of errors needs the forecast that the farm has taken with it."""
        for model in list(self.system.renewable_models):
            for history in [each for each in model.error_chain.histories if each.profile == profile]:
                self.table.report.notes.append(
                    f"{farm} follows {self.table.name}, and no longer {self._files[model.name]}."
                )
                model.error_chain.histories.remove(history)
                if not model.error_chain.histories:
                    self.system.renewable_models.remove(model)

    def finish(self) -> Case:
        self.table.report.check()
        origins = dict(self.case.origins)
        for at, model in enumerate(self.system.renewable_models):
            origins.pop(key := f"renewable_models[{at}]", None)
            if self._files[model.name] != model.name:
                origins[key] = self._files[model.name]
        if self._has_lost_windows:
            origins = {key: origin for key, origin in origins.items() if not key.startswith("maintenance")}
        return replace(
            self.case, system=self.system, notes=(*self.case.notes, *self.table.report.notes), origins=origins
        )
