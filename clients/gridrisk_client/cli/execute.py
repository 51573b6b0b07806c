"""The one path by which every command runs its study."""

import copy
import functools
import inspect
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from gridrisk import v1
from gridrisk_client.cli.exits import BAD_INPUT, INSECURE, fail, warn
from gridrisk_client.cli.hints import flagged
from gridrisk_client.cli.progress import progress_display, usual_interval_seconds
from gridrisk_client.cli.run_options import RunOptions
from gridrisk_client.cli.signatures import with_shared_options
from gridrisk_client.errors import InvalidStudyError
from gridrisk_client.files.writing import check_target, write_file
from gridrisk_client.flags.request import Request
from gridrisk_client.results.pictures import PROGRESS_INTERVAL_SECONDS, ask_for_pictures, remember
from gridrisk_client.results.report import write_report
from gridrisk_client.results.result import Result
from gridrisk_client.results.saving import check_result_target
from gridrisk_client.results.text import sections
from gridrisk_client.studies import catalogue
from gridrisk_client.views.pictures import matplotlib


def executing(make_request: Callable[..., Request]) -> Callable[..., None]:
    """A study's command, given the flags of a run after its own, and made to run what it requests."""

    @functools.wraps(make_request)
    def command(*, options: RunOptions, **flags: Any) -> None:
        execute(make_request(**flags), options)

    own = inspect.signature(make_request).parameters.values()
    shared = inspect.Parameter("options", inspect.Parameter.KEYWORD_ONLY, annotation=RunOptions)
    command.__signature__ = inspect.Signature([*own, shared])  # type: ignore[attr-defined]
    return with_shared_options(command)


def execute(request: Request, options: RunOptions) -> None:
    study, case, own_file = request.study, request.case, request.own_file

    def explain(problem: v1.Problem) -> str:
        return flagged(case.explain(problem))

    warn(*case.notes)
    study.settings.MergeFrom(options.settings())
    for path in filter(None, (own_file.path, options.report)):
        check_target(path)
    for path in options.output or ():
        check_result_target(path)
    if options.report:
        matplotlib()
        ask_for_pictures(study)
    try:
        result, history = _run(study, options)
    except InvalidStudyError as error:
        fail(BAD_INPUT, *map(explain, error.problems))
    answer = result.message
    # Last in, first out. Printing may end the process, and one file's failure must not cost the others.
    with ExitStack() as steps:
        steps.callback(
            lambda: print(
                result.to_json() if options.json else "\n\n".join(map(str, sections(study, answer)))
            )
        )
        steps.callback(warn, *map(explain, answer.warnings))
        if options.report:
            explained = _explained(result, explain)
            steps.callback(write_report, study, explained, options.report, progress=history, notes=case.notes)
        if own_path := own_file.path:
            steps.callback(lambda: write_file(own_path, own_file.text(answer)))
        for path in options.output or ():
            steps.callback(result.save, path)
    kind = answer.WhichOneof("kind") or "run"
    if catalogue.find(kind, "command", "is_insecure", lambda _: False)(getattr(answer, kind)):
        sys.exit(INSECURE)


def _explained(result: Result, explain: Callable[[v1.Problem], str]) -> Result:
    """A copy whose warnings name files and flags, as the terminal's do."""
    message = copy.copy(result.message)
    for warning in message.warnings:
        warning.description = explain(warning)
    return Result(message)


def _run(study: v1.Study, options: RunOptions) -> tuple[Result, list[v1.Progress]]:
    """With enough of the progress to draw."""
    history = list[v1.Progress]()
    shown_every = 0.0
    due = 0.0
    if not study.settings.HasField("progress_interval_seconds"):
        study.settings.progress_interval_seconds = (
            PROGRESS_INTERVAL_SECONDS if options.report else usual_interval_seconds()
        )
        shown_every = usual_interval_seconds() if options.report else 0.0
    with (
        options.connect(options.dask_scheduler) as client,
        progress_display() as show,
        closing(client.stream(study)) as updates,
    ):
        while not isinstance(update := next(updates), Result):
            remember(history, update)
            if time.monotonic() >= due:
                show(update)
                due = time.monotonic() + shown_every
    return update, history
