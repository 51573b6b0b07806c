"""Contingencies of several elements, against a power flow of what is left of the network."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridrisk import v1
from gridrisk.dispatch.operation import build_operation
from gridrisk.model.problems import Findings, Place
from gridrisk.model.system import read_system
from gridrisk.network.contingency import Contingency
from gridrisk.studies.common.criterion import read_criterion
from tests.support.checks import finish
from tests.support.networks import BRANCH, ISLAND, PlainAnalysis, random_network


class AnyOf(tuple):
    """Stands for an outage that is each of several."""

    __hash__ = tuple.__hash__

    def __eq__(self, other):
        return other in self

    def __ne__(self, other):
        return other not in self


class PlainSets(PlainAnalysis):
    def live_buses(self, outage):
        before = self.islands(self.lines)
        after = self.islands([each for each in self.lines if outage != (BRANCH, each.name)])

        def rank(part):
            units = [each for each in self.units if part[self.bus[each.bus]]]
            return part.sum(), sum(each.units * each.capacity_mw for each in units), -part.argmax()

        parts = [[after == label for label in np.unique(after[before == each])] for each in np.unique(before)]
        return np.any([max(each, key=rank) for each in parts], axis=0), before

    def first_live_bus(self, outage, island, live):
        return np.flatnonzero(island & live)[0]


@given(st.integers(0, 2**32), st.integers(2, 5))
def test_the_state_after_a_set_is_that_of_the_network_without_it(seed, size):
    message, rng = random_network(seed), np.random.default_rng(seed)
    plain, place = PlainSets(message), Place(message, "", Findings())
    criterion = read_criterion(Place(v1.SecurityCriterion(), "", place.findings), place, read_system(place))
    # Lines come twice as often, as they make the hard cases.
    singles = plain.outages[1:] + [(BRANCH, each.name) for each in plain.lines]
    lost = AnyOf(dict.fromkeys(singles[at] for at in rng.integers(len(singles), size=size)))
    contingency = Contingency("set", tuple(v1.Component(kind=kind, name=name) for kind, name in lost))
    operation = finish(build_operation(criterion, 0, [Contingency("", ()), contingency]))
    totals_mw = rng.uniform(0, 20, len(plain.units) + len(plain.links))
    moment = operation.at(0)
    state = moment.state(totals_mw / ([each.units for each in plain.units] + [1] * len(plain.links)))
    elements = np.arange(len(operation.layout.elements))
    after = moment.gradients(elements, np.ones_like(elements), np.arange(state.size), state[:, np.newaxis])
    found = {
        (each.kind, each.name): mw
        for each, [mw] in zip(operation.layout.elements, after.tolist(), strict=True)
        if not np.isnan(mw)
    }

    expected = {key: mw for key, (mw, _, _) in plain.elements(totals_mw, plain.forecast, lost).items()}
    assert found.keys() == expected.keys()
    # Where no unit can take up a shortfall, flows depend on the bus that is taken to.
    is_balanced = not any(mw for (kind, _), mw in expected.items() if kind == ISLAND)
    known = [key for key in expected if is_balanced or key[0] != BRANCH]
    assert [found[key] for key in known] == pytest.approx([expected[key] for key in known], abs=1e-6)
