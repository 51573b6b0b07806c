"""Every sample in the manual runs."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests.support.commands import ROOT, WITHOUT_A_SERVER, gridrisk
from tests.support.systems import RTS_GMLC, adequacy, built_in

GUIDE = ROOT / "docs/new-study.md"
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    return [
        pytest.param(text, id=f"{page.stem}-{number}")
        for page in PAGES
        if page != GUIDE
        for number, text in enumerate(re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL))
    ]


def table_of_studies():
    return pytest.param(
        "\n".join(re.findall(r"`(gridrisk .*)` \|", (ROOT / "docs/studies.md").read_text())), id="studies"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "text", [*(each for each in blocks("sh") if "gridrisk " in each.values[0]), table_of_studies()]
)
def test_commands(remote, tmp_path, text):
    assert text
    for line in text.splitlines():
        _, command, *arguments = shlex.split(line, comments=True)
        if command != "serve":  # the tests of the server run it, on a free port
            assert gridrisk(
                command, *arguments, *remote * (command not in WITHOUT_A_SERVER), cwd=tmp_path
            ).stdout


def printed_by(line, server, folder):
    program, *words = shlex.split(line, comments=True)
    words = [str(RTS_GMLC) if each == "RTS-GMLC" else each for each in words]
    if program == "cat":
        return (folder / words[0]).read_text("utf-8-sig")
    if program == "node":
        return node_example(words[0], server.address)
    remote = ("--server", server.address) * (words[0] not in WITHOUT_A_SERVER)
    return gridrisk(*words, *remote, cwd=folder, status=3 * ("# exit status 3" in line)).stdout


def node_example(script, address):
    if not shutil.which("npm"):
        pytest.skip("Node.js is not installed")
    folder = ROOT / "clients/examples/node"
    if not (folder / "node_modules").exists():
        subprocess.run(["npm", "install", "--no-audit", "--no-fund"], cwd=folder, check=True)
    *progress, last = subprocess.check_output(["node", folder / script, address], text=True).splitlines()
    assert progress
    assert float(last.split()[2]) == pytest.approx(8760 * (3 * 0.05**2 * 0.95 + 0.05**3), rel=0.004)
    return f"...\n{last}"


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [each for each in PAGES if "```console" in each.read_text()], ids=lambda page: page.stem
)
def test_what_a_page_shows_is_printed(server, tmp_path, page):
    """A page shows the first paragraphs of a command's output. `make docs` writes them again."""

    def rerun(shown):
        paragraphs = printed_by(shown[1], server, tmp_path).strip("\n").split("\n\n")
        return f"$ {shown[1]}\n" + "\n\n".join(paragraphs[: 1 + shown[2].count("\n\n")]) + "\n"

    text = page.read_text()
    for name, rows in re.findall(r"```csv (\S+)\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(rows)
    fresh = re.sub(r"(?ms)^\$ (.*?)\n(.*?)(?=^\$ |^```)", rerun, text)
    if os.environ.get("REWRITE_DOCS"):
        page.write_text(text := fresh)
    # Another processor may round otherwise, and so end a search elsewhere. The answers must still be close.
    assert re.sub(r"[-\d., ]+", " ", fresh) == re.sub(r"[-\d., ]+", " ", text)
    found, shown = (
        re.findall(r"\d[\d,]*\.?\d*", " ".join(re.findall(r"(?m)^\$ .*\n(.*)", each)))
        for each in (fresh, text)
    )
    assert [float(each.replace(",", "")) for each in found] == pytest.approx(
        [float(each.replace(",", "")) for each in shown], rel=0.1
    )


@pytest.mark.parametrize("text", blocks("yaml"))
def test_study_files(remote, tmp_path, text):
    (tmp_path / "study.yaml").write_text(text)
    assert gridrisk("run", tmp_path / "study.yaml", *remote).stdout


@pytest.mark.slow
@pytest.mark.usefixtures("server")  # it leaves the kernels compiled
@pytest.mark.parametrize("text", blocks("python"))
def test_python(text):
    assert subprocess.check_output([sys.executable, "-c", text], timeout=120)


@pytest.mark.slow
def test_the_guide_to_adding_a_study(client, tmp_path):
    for folder in ("proto", "scripts", "service", "clients/gridrisk_client"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    guide = GUIDE.read_text().replace(
        "outage_risk = 31;", "outage_risk = 9999;"
    )  # a real study will take that number
    for name, text in re.findall(r"```\w+\n(?://|#) (\S+)\n(.*?)```", guide, re.DOTALL):
        if not (folder := (tmp_path / name).parent).exists():
            folder.mkdir()
            (folder / "__init__.py").touch()
        (tmp_path / name).write_text(text)
    for name, changes in re.findall(r"^--- (\S+)\n((?:[ +].*\n)+)", guide, re.MULTILINE):
        for line, added in re.findall(r"^ (.*\n)((?:\+.*\n)+)", changes, re.MULTILINE):
            path = tmp_path / name
            path.write_text(path.read_text().replace(line, line + re.sub(r"(?m)^\+", "", added)))
    subprocess.run([sys.executable, tmp_path / "scripts/generate_protos.py"], check=True)
    environment = os.environ | {"PYTHONPATH": f"{tmp_path}/service{os.pathsep}{tmp_path}/clients"}
    done = gridrisk(
        "run",
        "outage_risk.yaml",
        "--seed",
        1,
        "--output",
        "a.json",
        "--report",
        "a.html",
        cwd=tmp_path,
        env=environment,
    )
    assert "probability" in done.stdout
    assert '<img alt="probability"' in (tmp_path / "a.html").read_text()
    found = json.loads((tmp_path / "a.json").read_text())["outage_risk"]["probability"]
    [command] = re.findall(r"Now `gridrisk (.*)` runs", guide)
    by_flags = gridrisk(*command.split(), "--seed", 1, "--json", env=environment)
    assert json.loads(by_flags.stdout)["outage_risk"]["probability"] == found
    table = adequacy(client, built_in("rbts"), options={"include_outage_table": True}).outage_table
    expected = sum(chance for mw, chance in zip(table.outage_mw, table.probability, strict=True) if mw > 40)
    assert found["value"] == pytest.approx(expected, abs=4 * found["standard_error"])


def test_the_picture_of_the_layers_is_what_the_linter_holds():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    held = {each["containers"][0]: each["layers"] for each in contracts if each["type"] == "layers"}
    pictured = re.findall(r"(?m)^\w+/(\w+)\n((?:  \w.*\n)+)", (ROOT / "docs/architecture.md").read_text())
    assert {name: re.findall(r"(?m)^  (.+?)  ", rows) for name, rows in pictured} == held


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if heading:
            assert heading in [
                each.lower().replace(",", "").replace(" ", "-")
                for each in re.findall(r"(?m)^#+ (.*)", path.read_text())
            ]
