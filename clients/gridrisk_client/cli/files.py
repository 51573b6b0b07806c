"""gridrisk run, init, validate, convert and compare"""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from gridrisk import v1
from gridrisk_client.calling.client import Client
from gridrisk_client.cases.built_in.starter import STARTER_STUDY, starter
from gridrisk_client.cases.case import Case
from gridrisk_client.cases.readers.study_file import is_study_file, read_study
from gridrisk_client.cases.writer import case_files, write_case
from gridrisk_client.cli.connecting import ServerOptions
from gridrisk_client.cli.execute import execute
from gridrisk_client.cli.exits import BAD_INPUT, tell, warn
from gridrisk_client.cli.run_options import RunOptions
from gridrisk_client.cli.signatures import with_shared_options
from gridrisk_client.errors import InputError
from gridrisk_client.files.writing import write_folder
from gridrisk_client.flags.cases import CaseOptions, FileOptions
from gridrisk_client.flags.request import Request
from gridrisk_client.flags.values import Flag
from gridrisk_client.results.comparison import compare as compare_results
from gridrisk_client.results.comparison_text import comparison_answer, describe_comparison
from gridrisk_client.results.result import read_result
from gridrisk_client.views.system import describe_system

_FURTHER_NEEDS = {
    "a sequential study": v1.Study(adequacy=v1.AdequacyStudy(sequential=v1.AdequacySequential())),
    "a network study": v1.Study(composite=v1.CompositeStudy()),
}


@with_shared_options
def run(
    study_file: Annotated[
        Path,
        typer.Argument(metavar="STUDY_FILE", help="A study in JSON or YAML, which may name a case."),
    ],
    files: FileOptions,
    options: RunOptions,
) -> None:
    """Run any study from a file. Flags override the file's settings.

    Example: gridrisk run mine/study.yaml
    """
    execute(Request(*read_study(study_file, conventions=files.conventions())), options)


def init(folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A new or empty folder.")]) -> None:
    """Write a small case to start from.

    Example: gridrisk init mine
    """
    write_folder(folder, case_files(starter()) | {"study.yaml": STARTER_STUDY})
    print(f"Wrote {folder}. Try:\n  gridrisk validate {folder}\n  gridrisk run {folder / 'study.yaml'}")


@with_shared_options
def convert(
    *,
    source: CaseOptions,
    target: Annotated[
        Path, typer.Argument(metavar="TARGET", help="A new or empty folder, or a .json file for a request.")
    ],
    parquet: Annotated[bool, Flag("Write the profiles as Parquet.")] = False,
) -> None:
    """Write any case as a case folder, or as request JSON for callers in other languages.

    Example: gridrisk convert rts79 copy
    """
    case = source.read()
    warn(*case.notes)
    write_case(case.system, target, parquet=parquet)
    print(f"Wrote {target}.")


@with_shared_options
def validate(*, source: CaseOptions, options: ServerOptions) -> None:
    """List every problem in a case or a study file, and sum up its system.

    Exits with 2 if there are errors.

    Example: gridrisk validate mine
    """
    errors: list[str] = []
    study = v1.Study()
    try:
        if is_study_file(Path(source.case), source.conventions()):
            if source != CaseOptions(source.case, **vars(source.conventions())):
                raise InputError("a study file sets its own system, so it takes no flag that changes a case.")
            study, case = read_study(source.case, conventions=source.conventions())
        else:
            case = source.read()
    except InputError as error:
        partial: Case | None = error.partial_case
        if not (partial and partial.system.buses and partial.system.generators):
            raise
        case = partial
        errors = list(error.problems)
    with options.connect() as client:
        found, warnings = _problems(client, study, case)
    # A cell that could not be read would be complained of twice.
    told = set(map(_subject, errors))
    errors += [each for each in found if _subject(each) not in told]
    print(describe_system(case.system), flush=True)
    warn(*case.notes, *warnings)
    tell(*errors, prefix="error: ")
    print(f"\nErrors: {len(errors)}. Warnings: {len(case.notes) + len(warnings)}.")
    if errors:
        sys.exit(BAD_INPUT)


def _subject(problem: str) -> tuple[str, str]:
    """Its place, and the column that it starts with."""
    place, _, rest = problem.partition(": ")
    return place, rest.partition(" ")[0]


def _problems(client: Client, study: v1.Study, case: Case) -> tuple[list[str], list[str]]:
    """Errors and warnings. A case alone is also told what only some studies would refuse."""
    study.system.CopyFrom(case.system)
    found = client.validate(study)
    errors = [case.explain(each) for each in found.errors if each.field != "study"]
    warnings = [case.explain(each) for each in found.warnings]
    seen = Counter(errors)
    for name, request in _FURTHER_NEEDS.items() if not study.WhichOneof("kind") else ():
        study.MergeFrom(request)
        warnings += [
            f"for {name}: {text}"
            for text in map(case.explain, client.validate(study).errors)
            if text not in seen
        ]
    return errors, warnings


def compare(
    first: Annotated[Path, typer.Argument(metavar="FIRST", help="A result saved as JSON.")],
    second: Annotated[Path, typer.Argument(metavar="SECOND", help="Another.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print every figure, as JSON.")] = False,
) -> None:
    """Set two results side by side, and say whether they differ by more than noise.

    Example: gridrisk compare before.json after.json
    """
    found = compare_results(read_result(first), read_result(second))
    if not as_json:
        print(describe_comparison(found, first.name, second.name))
        return
    rows = [
        vars(each) | {"first": each.first.value, "second": each.second.value} for each in found.differences
    ]
    summary = {"answer": comparison_answer(found), "differ": found.differ, "notes": found.notes}
    print(json.dumps(summary | {"differences": rows}, indent=2))
