"""Power curves of every form, as one piecewise polynomial."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import Polynomial

from gridrisk.arrays import Floats
from gridrisk.model.problems import ANY, FRACTION, Place, Range

COEFFICIENTS = 6  # of a piece's polynomial, at most
SPEED = Range(0, 1000)
_MOST_POINTS = 1000
# Fitted polynomials stray a little outside 0 to 1. Much more suggests another unit of speed.
_STRAY = 0.1

_Piece = tuple[float, float, Polynomial]  # from speed, to speed, output


@dataclass(frozen=True)
class PowerCurve:
    """Piece i holds from edges[i] up to edges[i + 1], and only rises or only falls. The edges run
    from -inf to inf. Output is clipped to between 0 and 1."""

    edges: Floats
    coefficients: Floats  # by piece, constant first


def turbine_curve(cut_in: float, rated: float, cut_out: float) -> PowerCurve:
    """A parabola that meets the cube law halfway to rated speed (Thapa et al., 2013, equation 2)."""
    middle = (cut_in + rated) / 2
    first_half = (middle / rated) ** 3 / (middle - cut_in)
    bend = (1 / (rated - cut_in) - first_half) / (rated - middle)
    rise = Polynomial([-cut_in, 1]) * (first_half + bend * Polynomial([-middle, 1]))
    return _assemble([(cut_in, rated, rise), (rated, cut_out, Polynomial([1]))])


def read_power_curve(place: Place) -> PowerCurve:
    has_errors = place.watch_errors()
    form = place.message.WhichOneof("form")
    if form == "turbine":
        speeds = _ascending(place.child(form), ("cut_in_speed", "rated_speed", "cut_out_speed"))
        if not has_errors():
            return turbine_curve(*speeds)
    elif form:
        return _assemble((_read_farm if form == "farm" else _read_table)(place.child(form)))
    else:
        place.error("", "power_curve is not given; set its turbine, farm or table.")
    return _assemble([])


def _ascending(place: Place, names: Sequence[str]) -> list[float]:
    speeds = [place.number(name, SPEED) for name in names]
    if speeds != sorted(speeds) or speeds[1] - speeds[0] < 1e-3:
        given = ", ".join(f"{name} {speed:g}" for name, speed in zip(names, speeds, strict=True))
        place.error("", f"the power curve's speeds must rise, but are {given}.")
    return speeds


def _read_farm(place: Place) -> list[_Piece]:
    """Wangdee, Billinton and Li, 2013, equation 1."""
    has_errors = place.watch_errors()
    names = ("cut_in_speed", "rated_speed", "cut_out_speed", "shutdown_speed")
    cut_in, rated, cut_out, shutdown = _ascending(place, names)
    line = np.array([shutdown, -1]) / max(shutdown - cut_out, 1e-3)
    pieces = []
    for name, start, end in (("rise_coefficients", cut_in, rated), ("fall_coefficients", cut_out, shutdown)):
        given = place.numbers(name, ANY)
        coefficients = line if name == "fall_coefficients" and not given.size else given
        if not 0 < coefficients.size <= COEFFICIENTS:
            place.error(name, f"{name} has {given.size} values; it needs 1 to {COEFFICIENTS}.")
        elif not has_errors():
            pieces.append((start, end, Polynomial(coefficients)))
            output = pieces[-1][2](np.linspace(start, end, 50))
            if output.min() < -_STRAY or output.max() > 1 + _STRAY:
                text = f"{name} give outputs from {output.min():.3g} to {output.max():.3g}, not 0 to 1"
                place.error(name, f"{text}. Are they for this speed unit?")
    if has_errors():
        return []
    return [pieces[0], (rated, cut_out, Polynomial([1])), pieces[1]]


def _read_table(place: Place) -> list[_Piece]:
    speeds = place.numbers("speeds", SPEED)
    outputs = place.numbers("output_fractions", FRACTION)
    if speeds.size != outputs.size or not 2 <= speeds.size <= _MOST_POINTS:
        text = f"the table has {speeds.size} speeds and {outputs.size} outputs"
        place.error("", f"{text}; it needs as many of each, from 2 to {_MOST_POINTS}.")
        return []
    rises = np.diff(speeds)
    if ((rises < 1e-6) & (rises != 0)).any() or not (rises[1:] + rises[:-1]).all() or not rises.any():
        place.error("speeds", "the table's speeds must rise from each point to the next, or once stay level.")
        return []
    # A step has no width, so its piece holds only if it is the last.
    slopes = np.diff(outputs) / np.where(rises > 0, rises, np.inf)
    # The last point itself belongs to the table.
    ends = np.append(speeds[1:-1], np.nextafter(speeds[-1], np.inf))
    return [
        (start, end, Polynomial([output - slope * start, slope]))
        for start, end, output, slope in zip(speeds, ends, outputs, slopes, strict=False)
    ]


def _assemble(pieces: list[_Piece]) -> PowerCurve:
    """From consecutive pieces. Output is zero outside them, and a speed below zero is a calm."""
    calm = pieces[0][2](0) if pieces and pieces[0][0] == 0 else 0.0
    edges = [-np.inf]
    rows = [np.array([calm])]
    for start, end, polynomial in pieces:
        roots = np.roots(polynomial.trim(1e-30).deriv().coef[::-1]).tolist()
        turns = sorted(root.real for root in roots if abs(root.imag) < 1e-9 and start < root.real < end)
        for low, high in pairwise([start, *turns, end]):
            if low < high:
                edges.append(low)
                rows.append(polynomial.coef)
    edges += [pieces[-1][1] if pieces else 0.0, np.inf]
    padded = [np.pad(row, (0, COEFFICIENTS - row.size)) for row in (*rows, np.zeros(1))]
    return PowerCurve(np.array(edges, np.float64), np.array(padded, np.float64))
