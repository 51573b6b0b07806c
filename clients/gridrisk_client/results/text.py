"""A result as text for a person."""

from collections.abc import Iterator, Sequence
from typing import Any

from gridrisk import v1
from gridrisk_client.studies import catalogue
from gridrisk_client.views.sections import Section, TextTable
from gridrisk_client.views.text import interval, number, printable

_STOPS = {
    v1.STOP_REASON_CONVERGED: "converged",
    v1.STOP_REASON_SAMPLE_LIMIT: "stopped at the sample limit",
    v1.STOP_REASON_TIME_LIMIT: "stopped at the time limit",
    v1.STOP_REASON_DEADLINE: "stopped at the deadline",
}
_OUT_OF_TIME = (v1.STOP_REASON_TIME_LIMIT, v1.STOP_REASON_DEADLINE)


def sections(study: v1.Study, result: v1.StudyResult) -> list[Section]:
    """The answer in a sentence first, then a heading, and how the run went last."""
    kind = result.WhichOneof("kind")
    assert kind is not None
    own_sections = catalogue.find(kind, "text", "sections", _single_figures)
    return [sentence(result), *own_sections(study, getattr(result, kind)), _run(result.run)]


def sentence(result: v1.StudyResult) -> str:
    """The study's own answer, with all that qualifies it before the full stop."""
    kind = result.WhichOneof("kind") or "run"
    answer = catalogue.find(kind, "text", "answer", _no_sentence)
    if any(each.caveat.kind == v1.CAVEAT_KIND_UNSERVED_LOAD for each in result.warnings):
        answer = catalogue.find(kind, "text", "answer_with_unserved_load", answer)
    plain = answer(getattr(result, kind))
    clauses = list(_caveats(result))
    return printable(f"{plain.removesuffix('.')}, but {_joined(clauses, ', and ')}." if clauses else plain)


def _caveats(result: v1.StudyResult) -> Iterator[str]:
    """Each once, as a clause. Kinds that a later service may add are said too."""
    caveats = [each.caveat for each in result.warnings if each.caveat.brief]
    left_out = dict.fromkeys(each.brief for each in caveats if each.kind == v1.CAVEAT_KIND_LEFT_OUT)
    yield from dict.fromkeys(each.brief for each in caveats if each.kind != v1.CAVEAT_KIND_LEFT_OUT)
    if left_out:
        yield f"the study leaves out {_joined(list(left_out), ' and ')}"
    run = result.run
    is_explained = any(each.kind == v1.CAVEAT_KIND_NOT_CONVERGED for each in caveats)
    if run.converged or not run.stop_reason:
        return
    is_at_sample_limit = run.stop_reason == v1.STOP_REASON_SAMPLE_LIMIT
    if run.stop_reason in _OUT_OF_TIME or (is_at_sample_limit and not is_explained):
        yield f"the run {_STOPS[run.stop_reason]} before it converged"
    elif not is_explained:
        yield "the run did not converge"


def _joined(parts: Sequence[str], last: str) -> str:
    return last.join(filter(None, (", ".join(parts[:-1]), parts[-1])))


def _no_sentence(_: Any) -> str:
    return "The study gives these figures."


def _single_figures(study: v1.Study, answer: Any) -> Iterator[Section]:
    """For a study that has no text of its own."""
    yield f"The {study.WhichOneof('kind')} study"
    rows = [
        (field.name, number(value.value), interval(value))
        if isinstance(value, v1.Estimate)
        else (field.name, str(value), "")
        for field, value in answer.ListFields()
        if isinstance(value, v1.Estimate | int | float | str)
    ]
    yield TextTable(("Figure", "Value", "95% interval"), rows)


def _run(run: v1.RunSummary) -> str:
    if run.stop_reason not in _STOPS:
        seed = f", seed {run.seed}" if run.HasField("seed") else ""
        return f"Done in {run.elapsed_seconds:.3f} s{seed}."
    threads = "1 thread" if run.threads == 1 else f"{run.threads} threads"
    work = f"{run.samples:,} samples in {run.elapsed_seconds:.2f} s on {threads}"
    return f"{work}, seed {run.seed}: {_STOPS[run.stop_reason]}."
