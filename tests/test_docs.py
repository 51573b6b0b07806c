"""Every sample in the manual runs."""

import re
import shlex
import subprocess
import sys

import pytest

from tests.support.commands import ROOT, gridrisk

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, text in enumerate(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL))
    ]


@pytest.mark.parametrize("text", [each for each in blocks("sh") if "gridrisk " in each.values[0]])
def test_commands(server, tmp_path, text):
    for line in text.splitlines():
        _, command, *arguments = shlex.split(line, comments=True)
        if command != "serve":
            assert gridrisk(command, *arguments, "--server", server.address, cwd=tmp_path).stdout


@pytest.mark.parametrize("text", blocks("yaml"))
def test_study_files(server, tmp_path, text):
    (tmp_path / "study.yaml").write_text(text)
    assert gridrisk("run", tmp_path / "study.yaml", "--server", server.address).stdout


@pytest.mark.usefixtures("server")  # it leaves the kernels compiled
@pytest.mark.parametrize("text", blocks("python"))
def test_python(text):
    assert subprocess.check_output([sys.executable, "-c", text], timeout=120)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
