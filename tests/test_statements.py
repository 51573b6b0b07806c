"""The lint check that one statement does one thing."""

import pytest

from scripts.check_statements import packed_assignments


@pytest.mark.parametrize(
    ("statement", "is_packed"),
    [
        ("count, names = 0, []", True),
        ("self.a, self.b = a, b", True),
        ("size, name = units.size, bus.name", True),
        ("row['step'], row['mw'] = step, mw", True),
        ("one, other = other, one", False),
        ("low_mw, high_mw = 0.0, offer_mw", False),
        ("fixed, state = stores.fixed[index], stores.states[index]", False),
        ("year, step = divmod(row, steps)", False),
    ],
)
def test_unrelated_values_are_found(statement, is_packed):
    assert bool(list(packed_assignments(statement))) == is_packed
