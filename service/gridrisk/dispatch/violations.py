"""The worst violations in each step, in a form that batches can merge."""

from dataclasses import dataclass, field

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Records
from gridrisk.dispatch.operation import Moment, Operation
from gridrisk.dispatch.scan import Worst

_KEPT_IN_EACH_STEP = 5
_VIOLATION = np.dtype(
    [
        ("step", np.int64),
        ("element", np.int64),
        ("contingency", np.int64),
        ("value_mw", np.float64),
        ("limit_mw", np.float64),
        ("excess_mw", np.float64),
    ]
)


@dataclass(frozen=True)
class Violations:
    """The elements furthest past a limit in each step, the furthest of all first."""

    rows: Records = field(default_factory=lambda: np.zeros(0, _VIOLATION))

    @classmethod
    def of(cls, moment: Moment, worst: Worst) -> "Violations":
        elements = np.flatnonzero(worst.contingency >= 0)
        if not elements.size:
            return cls()
        rows = np.zeros(elements.size, _VIOLATION)
        rows["step"] = moment.index
        rows["element"] = elements
        rows["contingency"] = worst.contingency[elements]
        rows["value_mw"] = worst.value_mw[elements]
        rows["excess_mw"] = worst.excess_mw[elements]
        at = (np.minimum(rows["contingency"], 1), elements)
        rows["limit_mw"] = np.clip(rows["value_mw"], moment.step.low_mw[at], moment.step.high_mw[at])
        return cls(rows[np.argsort(-rows["excess_mw"], kind="stable")[:_KEPT_IN_EACH_STEP]])

    @classmethod
    def joined(cls, parts: "list[Violations]") -> "Violations":
        rows = np.concatenate([cls().rows, *(part.rows for part in parts)], dtype=_VIOLATION)
        rows = rows[np.argsort(-rows["excess_mw"], kind="stable")]
        rows = rows[np.sort(np.unique(rows["step"] << 32 | rows["element"], return_index=True)[1])]
        by_step = np.argsort(rows["step"], kind="stable")
        steps = rows["step"][by_step]
        is_kept = np.arange(steps.size) - np.searchsorted(steps, steps) < _KEPT_IN_EACH_STEP
        return cls(rows[np.sort(by_step[is_kept])])

    def __add__(self, other: "Violations") -> "Violations":
        return Violations.joined([self, other])

    def messages(self, operation: Operation) -> list[v1.Violation]:
        return [
            v1.Violation(
                step=step,
                outage=operation.lost_in(contingency),
                element=operation.layout.elements[element],
                power_mw=value_mw,
                limit_mw=limit_mw + 0.0,  # never minus zero
                excess_mw=excess_mw,
                limit=operation.layout.limit_of(element),
                loading_percent=100 * value_mw / limit_mw if abs(limit_mw) > 1e-9 else None,
            )
            for step, element, contingency, value_mw, limit_mw, excess_mw in self.rows.tolist()
        ]
