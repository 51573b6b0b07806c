"""Runs the gridrisk command as a user would."""

import json
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
GRIDRISK = [sys.executable, "-m", "gridrisk_client"]


def gridrisk(*arguments, status=0, **options):
    done = subprocess.run(
        [*GRIDRISK, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def gridrisk_json(*arguments):
    return json.loads(gridrisk(*arguments, "--json").stdout)


def write_folder(folder, **tables):
    """Each table is written as NAME.csv, with " | " between its lines."""
    folder.mkdir(exist_ok=True)
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text.replace(" | ", "\n") + "\n", encoding="utf-8")
    return folder
