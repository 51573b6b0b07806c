"""Sequential well-being: the hours and stays in each state, in the same years as sequential adequacy."""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.chronology.copper_plate import CopperPlateBalancing
from gridrisk.chronology.runs import Chronology
from gridrisk.chronology.well_being_recorder import AT_RISK, Reserve, new_recorder
from gridrisk.chronology.windows import ONCE, Passes
from gridrisk.model.system import System
from gridrisk.montecarlo.tally import Tally
from gridrisk.network.copper_plate.balance import Balance


@dataclass(frozen=True)
class WellBeingYears:
    """The simulation that the driver runs."""

    chronology: Chronology  # whose tight steps are those with less margin than the reserve may be
    reserve: Reserve

    @classmethod
    def of(
        cls, system: System, balance: Balance, chronology: Chronology, reserve_mw: float | None
    ) -> "WellBeingYears":
        balancing = chronology.balancing
        assert isinstance(balancing, CopperPlateBalancing)
        least_mw = np.full_like(balance.margin_mw, reserve_mw or 0.0)
        steps = system.horizon.steps
        counted = {
            each.name: each for each in system.generators if each.is_dispatchable and reserve_mw is None
        }
        for each in counted.values():
            if not each.outage:
                least_mw = np.maximum(
                    least_mw, each.unit_mw * each.shape.factors(steps) * (each.units_in_service(steps) > 0)
                )
        is_counted = np.array([each.generator in counted for each in balance.units], np.bool_)
        units = np.flatnonzero(is_counted.repeat([len(each.members) for each in balance.units]))
        peaks_mw = balancing.margins.peak_mw[units]
        most_mw = float(max(least_mw.max(), peaks_mw.max(initial=0)))
        balancing = CopperPlateBalancing(balancing.margins._replace(wanted_mw=most_mw))
        return cls(replace(chronology, balancing=balancing), Reserve(least_mw, units[np.argsort(-peaks_mw)]))

    @property
    def batch_samples(self) -> int:
        return self.chronology.batch_samples

    def run(self, first_sample: int, samples: int) -> Tally:
        figures, sketches = self.figures(first_sample, samples, ONCE.added[0])
        tally = Tally.of_hits(samples, figures, {"sketches": sketches})
        return replace(tally, hits=int(np.count_nonzero(figures[:, AT_RISK])))

    def figures(self, first_sample: int, samples: int, added: Floats) -> tuple[Floats, Floats]:
        """By year, with some load added; and their sketches."""
        recorder = new_recorder(self.reserve, samples)
        batch = self.chronology.new_batch(first_sample, samples, Passes(added[np.newaxis]))
        with self.chronology.open(batch) as run:
            done = 0
            while done < samples:
                done = run.simulate(recorder, done, samples)  # type: ignore[arg-type]
        return recorder.figures, recorder.sketches
