"""The limits on a scan's values: the rows' flows, and in AC each bus's voltage and its change."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.operations.rules import HIGH, LOW, SIGNS, Rules

VOLTAGE_TOLERANCE_PU = 1e-5
# A lower loading is of no interest, and following each one would slow the scan.
LEAST_LOADING = 0.5
# What is past a limit with no contingency is past it after most. Beyond so many such repeats, one is listed
# only if the contingency makes it worse by this share of the limit.
MOST_REPEATS = 50_000
LEAST_WORSENING = 0.01


@dataclass(frozen=True)
class Limits:
    """Arrays are by side, step and value."""

    rules: Rules

    @cached_property
    def rows(self) -> int:
        return len(self.rules.parts.rows)

    @cached_property
    def buses(self) -> int:
        """Those that have values."""
        return len(self.rules.criterion.system.buses) * self.rules.is_ac

    @property
    def size(self) -> int:
        return self.rows + 2 * self.buses

    @cached_property
    def tolerances(self) -> Floats:
        """By value."""
        return np.repeat(
            [self.rules.criterion.tolerance_mw, VOLTAGE_TOLERANCE_PU], [self.rows, 2 * self.buses]
        )

    @cached_property
    def accepted(self) -> Floats:
        """By value: the size up to which a breach is accepted after any contingency."""
        accepted = np.full(self.size, -np.inf)
        for row, up_to_mw in self.rules.accepted_mw.get(None, {}).items():
            accepted[row] = up_to_mw
        return accepted

    @cached_property
    def _voltages_pu(self) -> Floats:
        """By (normal, emergency), side and value."""
        rules = self.rules
        buses = rules.criterion.system.buses[: self.buses]
        levels_pu = np.reshape(
            [(each.voltage_limits_pu, each.emergency_voltage_limits_pu) for each in buses], (-1, 2, 2)
        )
        changes_pu = np.broadcast_to(rules.max_voltage_change_pu * SIGNS, levels_pu.shape)
        is_monitored = np.tile(rules.is_bus_monitored[: self.buses], 2)[:, np.newaxis, np.newaxis]
        return np.where(is_monitored, np.concatenate([levels_pu, changes_pu]), np.inf * SIGNS).transpose(
            1, 2, 0
        )

    def at(self, steps: Ints, *, is_after: bool, is_emergency: bool) -> Floats:
        flows_mw = self.rules.flow_limits_mw(steps, is_after=is_after, is_emergency=is_emergency)
        voltages_pu = self._voltages_pu[int(is_after), :, np.newaxis].repeat(steps.size, axis=1)
        return np.concatenate([flows_mw, voltages_pu], axis=2)

    def before(self, steps: Ints) -> Floats:
        return self.at(steps, is_after=False, is_emergency=False)

    def emergency(self, steps: Ints) -> Floats:
        return self.at(steps, is_after=True, is_emergency=True)

    def after(self, steps: Ints) -> Floats:
        """Those that hold once any corrective action has been taken."""
        emergency = self.emergency(steps)
        if not self.rules.restores_normal_ratings:
            return emergency
        return self.at(steps, is_after=True, is_emergency=False).clip(*emergency)

    def widened(self, limits: Floats) -> Floats:
        """By the tolerance."""
        return np.asarray(limits + SIGNS[:, np.newaxis, np.newaxis] * self.tolerances)

    def is_failure(self, outcomes: Records) -> Flags:
        """Whether each makes its step insecure."""
        return np.asarray(
            outcomes["is_unsolved"] | (outcomes["unallowed_mw"] > self.rules.criterion.tolerance_mw)
        )

    def listed_after(self, steps: Ints, before: Floats) -> tuple[Floats, bool]:
        """Those beyond which a value is listed after a contingency, and whether they hide repeats."""
        signs = SIGNS[:, np.newaxis, np.newaxis]
        limits = self.widened(self.after(steps))
        is_past = (signs * (before - limits) > 0) & (signs * (before - self.widened(self.before(steps))) > 0)
        share = steps.size / self.rules.criterion.system.horizon.steps
        if np.count_nonzero(is_past) * len(self.rules.contingencies) <= MOST_REPEATS * share:
            return limits, False
        return np.where(
            is_past, before + signs * LEAST_WORSENING * np.abs(np.where(is_past, limits, 0.0)), limits
        ), True

    def floors(self, steps: Ints, before: Floats) -> Floats:
        """The values beyond which the extremes after a contingency are wanted."""
        floors = self.emergency(steps)
        least = min(LEAST_LOADING, self.rules.near_limit_fraction)
        flows = floors[:, :, : self.rows]
        np.multiply(
            flows, least, out=flows, where=np.isfinite(flows) & (SIGNS[:, np.newaxis, np.newaxis] * flows > 0)
        )
        voltages = slice(self.rows, self.rows + self.buses)
        floors[LOW, :, voltages] = np.nan_to_num(before[:, voltages], nan=np.inf)
        floors[HIGH, :, voltages] = np.nan_to_num(before[:, voltages], nan=-np.inf)
        floors[:, :, voltages.stop :] = 0.0
        return floors


def loadings(values: Floats, limits: Floats, sides: Ints) -> Floats:
    """As fractions. NaN where a limit is no most: where it is zero, or a least flow the other way."""
    is_most = SIGNS[sides] * limits > 0
    unknown = np.full(np.broadcast(values, limits).shape, np.nan)
    return np.asarray(np.divide(values, limits, out=unknown, where=is_most))
