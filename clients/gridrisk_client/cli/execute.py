"""The one path by which every command runs its study."""

import sys
from collections.abc import Callable
from contextlib import closing

from gridrisk import v1
from gridrisk_client.case import Case
from gridrisk_client.cli.exits import BAD_INPUT, INSECURE, fail, warn
from gridrisk_client.cli.options import RunOptions
from gridrisk_client.cli.progress import progress_display, usual_interval_seconds
from gridrisk_client.cli.summary import summarise
from gridrisk_client.errors import InvalidStudyError
from gridrisk_client.result import Result


def execute(
    study: v1.Study, case: Case, options: RunOptions, save: Callable[[v1.StudyResult], None] | None = None
) -> None:
    warn(*case.notes)
    study.settings.MergeFrom(options.settings())
    if not study.settings.HasField("progress_interval_seconds"):
        study.settings.progress_interval_seconds = usual_interval_seconds()
    try:
        with (
            options.connect(options.dask_scheduler) as client,
            progress_display() as show,
            closing(client.stream(study)) as updates,
        ):
            for update in updates:
                if isinstance(update, Result):
                    result = update
                else:
                    show(update)
    except InvalidStudyError as error:
        fail(BAD_INPUT, *map(case.explain, error.problems))
    answer = result.message
    try:
        # Before printing, which ends the process if its reader has gone.
        if save:
            save(answer)
    finally:
        warn(*map(case.explain, answer.warnings))
        print(result.to_json() if options.json else summarise(study, answer))
    if (answer.HasField("security_check") and not answer.security_check.security.secure) or (
        answer.HasField("dispatch") and not answer.dispatch.dispatch.feasible
    ):
        sys.exit(INSECURE)
