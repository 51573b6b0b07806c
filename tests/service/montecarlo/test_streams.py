import numba
import numpy as np
import pytest
from scipy import stats

from gridrisk.montecarlo.streams import (
    exponential,
    gamma,
    normal,
    open_stream,
    stream_keys,
    uniform,
)


def draws(draw, count, *parameters):
    @numba.njit
    def fill(key, out):
        state = open_stream(key, 0)
        for index in range(out.size):
            state, out[index] = draw(state, *parameters)

    out = np.empty(count)
    fill(stream_keys(1, "test")[0], out)
    return out


@pytest.mark.parametrize(
    ("draw", "parameters", "law"),
    [
        (uniform, (), stats.uniform),
        (exponential, (), stats.expon),
        (normal, (), stats.norm),
        (gamma, (0.3,), stats.gamma(0.3)),
        (gamma, (4.0,), stats.gamma(4)),
    ],
)
def test_draws_follow_their_law(draw, parameters, law):
    count = 2_000_000
    edges = np.concatenate(
        [[0, 1e-5, 1e-4, 1e-3], np.linspace(0.002, 0.998, 499), [1 - 1e-3, 1 - 1e-4, 1 - 1e-5, 1]]
    )
    seen = np.histogram(law.cdf(draws(draw, count, *parameters)), edges)[0]
    assert stats.chisquare(seen, count * np.diff(edges)).pvalue > 1e-3


def test_streams_are_independent_across_samples_and_components():
    @numba.njit
    def first_draws(keys, out):
        for member in range(keys.size):
            for sample in range(out.shape[1]):
                out[member, sample] = uniform(open_stream(keys[member], sample))[1]

    out = np.empty((2, 500_000))
    first_draws(stream_keys(0, "farm", range(2)), out)
    for one, other in [(out[0], out[1]), (out[0, :-1], out[0, 1:])]:
        assert stats.chisquare(np.histogram2d(one, other, 30, [(0, 1)] * 2)[0].ravel()).pvalue > 1e-3


def test_a_members_key_does_not_depend_on_the_size_of_its_farm():
    assert list(stream_keys(5, "farm", range(2, 4))) == list(stream_keys(5, "farm", range(9))[2:4])
