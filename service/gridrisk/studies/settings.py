"""Run settings, with their defaults."""

import math
import secrets
from dataclasses import dataclass

from gridrisk.model.problems import OPEN_FRACTION, POSITIVE, Place, Range
from gridrisk.montecarlo.stopping import DEFAULT_TARGET, DEFAULT_TIME_LIMIT_SECONDS, StoppingRule

_SAMPLING_ONLY = ("seed", "max_samples", "target_coefficient_of_variation", "time_limit_seconds")


@dataclass(frozen=True)
class Settings:
    seed: int
    rule: StoppingRule
    threads: int | None
    progress_interval_seconds: float


def read_settings(place: Place, *, is_sampled: bool) -> Settings:
    max_samples = place.optional("max_samples", Range(1))
    target = place.optional("target_coefficient_of_variation", OPEN_FRACTION)
    time_limit = place.optional("time_limit_seconds", POSITIVE)
    threads = place.optional("threads", Range(1))
    if max_samples is None:
        rule = StoppingRule(target or DEFAULT_TARGET, None, time_limit or DEFAULT_TIME_LIMIT_SECONDS)
    else:
        rule = StoppingRule(target, int(max_samples), time_limit or math.inf)
    for name in _SAMPLING_ONLY:
        if not is_sampled and place.has(name):
            place.warn(name, f"{name} has no effect, as this method does not sample.")
    return Settings(
        # Short enough to type, and to survive a JSON reader that has only doubles.
        seed=place.message.seed if place.has("seed") else secrets.randbits(32),
        rule=rule,
        threads=None if threads is None else int(threads),
        progress_interval_seconds=place.number("progress_interval_seconds", Range(0.01, 86400), 0.5),
    )
