"""What a run has done so far, in a form from which any server can go on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.montecarlo.tally import Tally
from gridrisk.work import Working


class JournalError(ValueError):
    """A saved state does not fit its study."""


@dataclass(frozen=True)
class Page:
    """A journal at one moment. Nothing in it changes, so another thread may save it."""

    finished: tuple[v1.FinishedPart, ...] = ()
    tally: Tally | v1.SavedTally | None = None
    seconds: float = 0.0

    def saved_tally(self) -> v1.SavedTally | None:
        if not isinstance(tally := self.tally, Tally):
            return tally
        arrays = {name: _little_endian(array).tobytes() for name, array in _arrays(tally).items()}
        return v1.SavedTally(samples=tally.samples, hits=tally.hits, seconds=self.seconds, arrays=arrays)


class Journal:
    """A study is a series of parts, each of which drives at most one simulation. Their order depends on the
    seed alone, so a resumed run meets them again in the same order."""

    def __init__(self, page: Page | None = None) -> None:
        self.page = page or Page()
        self._parts = 0
        self.is_closed = False

    def close(self) -> None:
        """The clock cut a part short. A later run may have more time, so it must go on from before that."""
        self.is_closed = True

    def once(self, work: Callable[[], Working[v1.FinishedPart]]) -> Working[v1.FinishedPart]:
        """The next part's outcome, which is worked out only if an earlier run did not."""
        if self._parts == len(self.page.finished):
            part = yield from work()
            if self.is_closed:
                return part
            self.page = Page((*self.page.finished, part))
        self._parts += 1
        return self.page.finished[self._parts - 1]

    def resumed(self) -> v1.SavedTally | None:
        """What an earlier run left of the simulation that is about to start."""
        tally = self.page.tally
        return tally if isinstance(tally, v1.SavedTally) and not self.is_closed else None

    def start_again(self) -> None:
        """Forget the simulation that is under way."""
        self.page = Page(self.page.finished)

    def keep(self, tally: Tally, seconds: float) -> None:
        if not self.is_closed:
            self.page = replace(self.page, tally=tally, seconds=seconds)


def has_sum(saved: v1.SavedTally, name: str) -> bool:
    return f"sum {name}" in saved.arrays


def restored(saved: v1.SavedTally, like: Tally) -> Tally:
    """The saved bytes are untrusted, so types and shapes come from a batch that this server ran."""
    templates = _arrays(like)
    if set(saved.arrays) != templates.keys() or saved.hits > saved.samples:
        raise JournalError
    arrays = {}
    for name, template in templates.items():
        # Only lists of records vary in length.
        shape = -1 if template.dtype.names else template.shape
        try:
            flat = np.frombuffer(saved.arrays[name], _little_endian(template).dtype)
            arrays[name] = flat.reshape(shape).astype(template.dtype)
        except ValueError:
            raise JournalError from None
        if template.dtype.kind == "f" and np.isnan(arrays[name]).any():
            raise JournalError
    if (arrays["comoment"].diagonal() < 0).any():
        raise JournalError
    sums = {name: _rewrapped(each, arrays[f"sum {name}"]) for name, each in like.sums.items()}
    return Tally(saved.samples, saved.hits, arrays["mean"], arrays["comoment"], sums, like.blind_spots)


def _arrays(tally: Tally) -> dict[str, Any]:
    sums = {f"sum {name}": _unwrapped(each) for name, each in tally.sums.items()}
    return {"mean": tally.mean, "comoment": tally.comoment, **sums}


def _unwrapped(total: Any) -> Any:
    """A sum is an array, or a dataclass of one."""
    [array] = [total] if isinstance(total, np.ndarray) else vars(total).values()
    return array


def _rewrapped(like: Any, array: Any) -> Any:
    return array if isinstance(like, np.ndarray) else type(like)(array)


def _little_endian(array: Any) -> Any:
    return array.astype(array.dtype.newbyteorder("<"), copy=False)
