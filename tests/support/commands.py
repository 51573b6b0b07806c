"""Runs the gridrisk command as a user would."""

import io
import json
import subprocess
import sys
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import pytest

from gridrisk_client.cli import main

ROOT = Path(__file__).parents[2]
GRIDRISK = [sys.executable, "-m", "gridrisk_client"]
WITHOUT_A_SERVER = ("init", "convert", "compare")


def gridrisk(*arguments, status=0, cwd=".", **options):
    """A command that starts no server, and has no options for its process, is spared the start of one."""
    words = list(map(str, arguments))
    if ("--server" in words or words[0] in WITHOUT_A_SERVER) and not options:
        done = _in_this_process(words, cwd)
    else:
        done = subprocess.run(
            [*GRIDRISK, *words], capture_output=True, text=True, timeout=240, cwd=cwd, **options
        )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def _in_this_process(words, cwd):
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with chdir(cwd), redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as ending:
        main(words)
    return subprocess.CompletedProcess(
        words, ending.value.code, *(each.buffer.getvalue().decode() for each in (out, err))
    )


def gridrisk_json(*arguments):
    return json.loads(gridrisk(*arguments, "--json").stdout)


def write_folder(folder, **tables):
    """Each table is written as NAME.csv, with " | " between its lines."""
    folder.mkdir(exist_ok=True)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text.replace(" | ", "\n") + "\n", encoding="utf-8")
    return folder
