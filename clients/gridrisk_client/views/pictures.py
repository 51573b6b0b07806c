"""What the pictures share: their style, lines and bars."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk_client.extras import require
from gridrisk_client.views.text import printable

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE = "#0072b2"
RED = "#d55e00"
GREY = "#777777"
COLOURS = (BLUE, "#e69f00", "#009e73", RED, "#cc79a7", "#56b4e9", GREY)
# What fits a picture of half a page's width.
MOST_BARS = 20
_LONGEST_LABEL = 28
_MOST_IN_A_LEGEND = 8


@dataclass(frozen=True)
class Picture:
    """A notebook shows it as it is."""

    title: str
    caption: str
    draw: Callable[[Any], object]  # on matplotlib axes

    def figure(self, axes: Any = None) -> Any:
        """A matplotlib figure of it: a new one, or that of some axes."""
        with _style():
            if is_alone := axes is None:
                figure = require("matplotlib.figure", "report", "a report").Figure
                axes = figure((5.8, 3.4), layout="constrained").add_subplot()
            self.draw(axes)
            if 0 < len(axes.get_legend_handles_labels()[1]) <= _MOST_IN_A_LEGEND:
                if is_alone:
                    axes.figure.legend(loc="outside upper center", ncols=4)
                else:
                    axes.legend()
        return axes.figure

    def _repr_html_(self) -> str:
        title = escape(self.title)
        caption = f"<figcaption><b>{title}</b> <span>{escape(self.caption)}</span></figcaption>"
        return f'<figure>{caption}<img alt="{title}" src="{_data_url(self)}"></figure>'


def matplotlib() -> Any:
    return require("matplotlib", "report", "a report")


@contextmanager
def _style() -> Iterator[None]:
    """The browser sets the text, so any script shows; and a dollar sign in a name starts no formula."""
    style = {
        "svg.fonttype": "none",
        "svg.hashsalt": "gridrisk",
        "text.parse_math": False,
        "font.size": 9,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.useoffset": False,
        "axes.prop_cycle": matplotlib().cycler(color=COLOURS),
        "legend.frameon": False,
    }
    with matplotlib().rc_context(style), warnings.catch_warnings(action="ignore"):
        yield


def _data_url(picture: Picture) -> str:
    """As an image, an SVG can run nothing and load nothing."""
    with _style():
        svg = io.BytesIO()
        unsaid = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        picture.figure().savefig(svg, format="svg", dpi=150, metadata=unsaid)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def label(name: str) -> str:
    """A legend would drop a name that starts with an underscore."""
    name = printable(
        name if len(name) <= _LONGEST_LABEL else name[: _LONGEST_LABEL - 1] + "\N{HORIZONTAL ELLIPSIS}"
    )
    return f" {name}" if name.startswith("_") else name


def figures(estimates: Sequence[v1.Estimate]) -> Floats:
    """Values, lower ends and upper ends."""
    rows = [
        (each.value, *((each.ci95_low, each.ci95_high) if each.HasField("ci95_high") else (each.value,) * 2))
        for each in estimates
    ]
    return np.reshape(rows, (-1, 3)).T


def band(
    axes: Any, places: Any, estimates: Sequence[v1.Estimate], name: str | None = None, **style: Any
) -> None:
    """A line within its 95% interval."""
    values, lows, highs = figures(estimates)
    [line] = axes.plot(
        places, values, label=name, **{"marker": "o" if len(values) < 30 else "", "markersize": 3, **style}
    )
    axes.fill_between(places, lows, highs, color=line.get_color(), alpha=0.2, linewidth=0)


def bars(axes: Any, named: dict[str, v1.Estimate], unit: str) -> None:
    """From the top down, with their 95% intervals."""
    values, lows, highs = figures(list(named.values()))
    reach = np.maximum([values - lows, highs - values], 0)
    axes.barh(range(len(named)), values, xerr=reach, ecolor="#333333", height=0.6)
    axes.set_yticks(range(len(named)), list(map(label, named)))
    axes.locator_params("x", nbins=6)  # small probabilities have long labels
    axes.set(xlabel=unit, ylim=(max(len(named), 3) - 0.5, -0.5))


def bar_picture(title: str, caption: str, unit: str, named: dict[str, v1.Estimate]) -> Picture:
    return Picture(title, caption, lambda axes: bars(axes, named, unit))


def log_scale(axes: Any, values: Any) -> None:
    """Where the values span decades. Ticks are plain text, as formulas are off."""
    positive = np.array(values)[np.array(values) > 0]
    if positive.size and positive.max() > 30 * positive.min():
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")


def hours(horizon: v1.HorizonSummary, steps: int, first: int = 0) -> Floats:
    """Counted from 1, as in a case folder."""
    return 1 + np.arange(first, first + steps) * horizon.step_minutes / 60
