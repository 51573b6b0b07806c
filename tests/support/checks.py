"""Comparisons with reference values."""

import math
from decimal import Decimal

import pytest


def digits(text):
    """A value that must match to the digits shown."""
    return pytest.approx(float(text), abs=0.5 * 10.0 ** Decimal(text).as_tuple().exponent, rel=0)


def assert_agrees(estimate, expected, its_error=0.0):
    """Within four combined standard errors; or within the bounds, if all samples were alike."""
    if estimate.HasField("standard_error"):
        allowed = 4 * math.hypot(estimate.standard_error, its_error)
    else:
        # The bounds allow a chance of 3 / n; 10 / n is as sure as four standard errors.
        bound = estimate.ci95_high if expected > estimate.value else estimate.ci95_low
        allowed = abs(bound - estimate.value) * 10 / 3
    assert abs(estimate.value - expected) <= allowed + 1e-9 * abs(expected)


def finish(work):
    """The value of a generator."""
    try:
        while True:
            next(work)
    except StopIteration as finished:
        return finished.value
