"""Which pictures a result has."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from gridrisk import v1
from gridrisk_client.studies import catalogue
from gridrisk_client.views.pictures import Picture, band, bar_picture

# Progress is kept each time the samples have grown by this much, which is enough to draw.
_HISTORY_GROWTH = 1.03
PROGRESS_INTERVAL_SECONDS = 0.02


def ask_for_pictures(study: v1.Study) -> None:
    """Turn on the parts of a result that a report draws, where the method can give them."""
    catalogue.find(study.WhichOneof("kind"), "pictures", "ask_for_pictures", lambda _: None)(study)


def remember(history: list[v1.Progress], update: v1.Progress) -> None:
    if update.HasField("indices") and update.samples > _HISTORY_GROWTH * (
        history[-1].samples if history else 0
    ):
        history.append(v1.Progress(samples=update.samples, indices=update.indices))


def pictures_of(study: v1.Study, result: v1.StudyResult, progress: Sequence[v1.Progress]) -> list[Picture]:
    kind = result.WhichOneof("kind")
    assert kind is not None
    own = catalogue.find(kind, "pictures", "pictures", _estimates)(study, getattr(result, kind))
    return [*own, *_convergence(progress, result)]


def _convergence(progress: Sequence[v1.Progress], result: v1.StudyResult) -> Iterator[Picture]:
    """How a sampled study's indices settled."""
    indices = getattr(getattr(result, result.WhichOneof("kind") or "run"), "indices", None)
    seen = {each.samples: each.indices for each in progress if each.samples and each.HasField("indices")}
    if not (indices and seen):
        return
    seen[result.run.samples] = indices

    def draw(index: str, unit: str, axes: Any) -> None:
        estimates = [getattr(each, index) for _, each in sorted(seen.items())]
        band(axes, sorted(seen), estimates)
        axes.set(xlabel="Samples", ylabel=unit, xlim=(0, None))
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.locator_params("x", nbins=5, integer=True)
        if (last := estimates[-1]).value:
            reach = 6 * (last.ci95_high - last.value) or last.value
            axes.set_ylim(max(0, last.value - reach), last.value + reach)

    for index, unit in (("lolh", "Loss hours"), ("eue_mwh", "Unserved MWh")):
        if indices.HasField(index):
            yield Picture(
                f"{unit}, as samples came in",
                "The estimate, within its 95% interval.",
                partial(draw, index, unit),
            )


def _estimates(_: v1.Study, answer: Any) -> Iterator[Picture]:
    """For a study that has no pictures of its own."""
    for field, value in answer.ListFields():
        if isinstance(value, v1.Estimate):
            yield bar_picture(field.name, "With its interval.", "", {field.name: value})
