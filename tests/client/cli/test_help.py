import os
import re
import shlex

import pytest
import typer

from gridrisk_client.cli import app
from tests.support.commands import WITHOUT_A_SERVER, gridrisk, write_folder

COMMANDS = typer.main.get_command(app).commands


def help_of(name):
    return COMMANDS[name].get_help(typer.Context(COMMANDS[name], info_name=name))


@pytest.mark.parametrize("name", COMMANDS)
def test_help_lists_every_flag_without_ranges_and_ends_with_an_example(name):
    text = help_of(name)
    assert all(each.opts[0] in text for each in COMMANDS[name].params if each.opts[0].startswith("--"))
    assert not re.search("x<=|x>=", text)
    assert re.search(rf"\nExample:\n  gridrisk {name}\b.*$", text.rstrip())


def test_commands_go_by_job_and_a_studys_own_options_come_first():
    assert re.search(
        r"(?s)Find the risk:\n  adequacy.*\nPlan:\n  accredit.*\nOperate:", gridrisk("--help").stdout
    )
    assert re.search(r"(?s)Options:\n  --resource.*The case:.*--seed.*The server:", help_of("elcc"))


@pytest.mark.slow
def test_every_example_runs(remote, tmp_path):
    write_folder(tmp_path, candidates="name,bus,cost_per_mw_year,max_mw | peaker,1,9,50")
    for name in ("before", "after"):
        gridrisk("adequacy", "rbts", "--output", tmp_path / f"{name}.json", *remote)
    # Other examples use the files that these two write.
    for name in sorted(
        COMMANDS.keys() - {"serve", "compile"}, key=lambda name: (name not in ("init", "dispatch"), name)
    ):
        words = shlex.split(COMMANDS[name].epilog)[1:]
        assert gridrisk(*words, *remote * (name not in WITHOUT_A_SERVER), cwd=tmp_path).stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "offered"), [("gridrisk ade", "adequacy"), ("gridrisk elcc --incr", "--increment-mw")]
)
def test_the_shell_completes_commands_and_flags(line, offered):
    asked = {"_GRIDRISK_COMPLETE": "complete_bash", "COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    assert gridrisk("", env=os.environ | asked).stdout.split() == [offered]
