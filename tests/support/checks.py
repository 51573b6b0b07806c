"""Comparisons with reference values."""

import math
from decimal import Decimal

import pytest


def digits(text):
    """A value that must match to the digits shown."""
    return pytest.approx(float(text), abs=0.5 * 10.0 ** Decimal(text).as_tuple().exponent, rel=0)


def assert_agrees(estimate, expected, its_error=0.0):
    """Within four combined standard errors; or below the bound, if nothing was seen."""
    if estimate.HasField("standard_error"):
        allowed = 4 * math.hypot(estimate.standard_error, its_error) + 1e-9 * abs(expected)
        assert abs(estimate.value - expected) <= allowed
    else:
        assert estimate.value == 0
        # The bound is 3 / n of the ceiling; 10 / n is as sure as four standard errors.
        assert expected <= estimate.ci95_high * 10 / 3
