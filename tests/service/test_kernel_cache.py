"""The cache of compiled kernels, in processes of their own and a copy of the package."""

import ast
import io
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
from google.protobuf import proto

from gridrisk import v1
from gridrisk.jit import address_of, call_at
from gridrisk.jit.cache import sources_of
from gridrisk.studies.common.warm_up import one_unit
from tests.support.commands import ROOT

PACKAGE = ROOT / "service/gridrisk"
FILES = {
    "constant.py": "FACTOR = 2\n",
    "helper.py": "from gridrisk import constant\nfrom gridrisk.jit import inlined\n\n@inlined\ndef scaled(x):\n    return constant.FACTOR * x\n",
    "caller.py": "from gridrisk.helper import (\n    scaled,\n)\nfrom gridrisk.jit import kernel\n\n@kernel\ndef read(values, index):\n    return scaled(values[index])\n",
    "other.py": "",
}
PROGRAM = """
import sys, numpy
from gridrisk.caller import read
try:
    print(read(numpy.array([10, 20])[:1], int(sys.argv[1])), "loaded" if read.stats.cache_hits else "compiled")
except IndexError:
    print("out of bounds")
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "gridrisk"
    folder.mkdir()
    shutil.copy(PACKAGE / "__init__.py", folder)
    shutil.copytree(PACKAGE / "jit", folder / "jit", ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder


def run(package, index=0, checks="0", **more):
    environment = os.environ | more | {"PYTHONPATH": str(package.parent), "NUMBA_BOUNDSCHECK": checks}
    command = [sys.executable, "-B", "-c", PROGRAM, str(index)]
    return subprocess.check_output(command, env=environment, text=True).strip()


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
def test_a_kernel_follows_its_helpers_and_their_constants_and_nothing_else(package):
    assert run(package) == "20 compiled"
    (package / "other.py").write_text("FACTOR = 5\n")
    assert run(package) == "20 loaded"
    edit(package / "helper.py", "* x", "+ x")
    assert run(package) == "12 compiled"
    edit(package / "constant.py", "2", "3")
    assert run(package) == "13 compiled"
    assert sorted(each.suffix for each in package.glob("__pycache__/*.nb[ci]")) == [".nbc", ".nbi"]
    assert len({each.name.split(".")[-4] for each in package.glob("__pycache__/*.nbl")}) <= 1


@pytest.mark.slow
def test_an_older_version_s_files_are_never_opened(package):
    """Its index may name classes that have since moved."""
    run(package)
    for path in package.glob("__pycache__/*.nb?"):
        path.write_bytes(b"not a pickle")
    edit(package / "constant.py", "2", "3")
    assert run(package) == "30 compiled"


@pytest.mark.slow
def test_checked_and_unchecked_code_are_kept_apart(package):
    assert run(package, 1) == "40 compiled"
    assert run(package, 1, checks="1") == "out of bounds"
    assert run(package, 1) == "40 loaded"


@pytest.mark.slow
def test_every_import_that_python_parses_is_followed():
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    for module, path in modules.items():
        imported = {module}
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                imported |= {node.module, *(f"{node.module}.{each.name}" for each in node.names)}
            elif isinstance(node, ast.Import):
                imported |= {each.name for each in node.names}
        assert imported & modules.keys() <= sources_of(module).keys(), module


@pytest.mark.slow
@pytest.mark.parametrize("locator", ["InTreeCacheLocator", "gridrisk.jit.cache.BakedIn"])
def test_where_the_cache_cannot_be_written_a_kernel_is_compiled_in_memory(package, locator):
    """A file in the folder's place stops even root."""
    (package / "__pycache__").write_text("")
    assert run(package, NUMBA_CACHE_LOCATOR_CLASSES=locator) == "20 compiled"


@pytest.mark.slow
def test_of_two_processes_one_compiles_and_the_other_waits_for_it(package):
    with ThreadPoolExecutor() as pool:
        assert sorted(pool.map(run, [package] * 2)) == ["20 compiled", "20 loaded"]


@pytest.mark.slow
def test_a_scout_compiles_the_kernels_of_a_study_without_running_them(tmp_path):
    study, sent = v1.Study(system=one_unit(), adequacy={"sampling": {}}), io.BytesIO()
    proto.serialize_length_prefixed(study, sent)
    command, environment = (
        [sys.executable, "-m", "gridrisk.server.scouts"],
        {"NUMBA_CACHE_DIR": str(tmp_path)},
    )
    subprocess.run(command, input=sent.getvalue(), env=os.environ | environment, check=True)
    assert any("copper_plate._simulate" in each.name for each in tmp_path.rglob("*.nbc"))


def test_a_call_by_address_with_other_types_is_refused():
    first = numba.njit(lambda values: float(values[0]))
    call = numba.njit(lambda address, values: call_at(address, (values,)))
    address = address_of(first, np.zeros(1))
    assert call(address, np.full(2, 7.0)) == 7
    with pytest.raises(TypeError, match="called by address with other types"):
        call(address, np.full(2, 7))


def test_the_sequential_kernel_follows_the_methods_that_are_compiled_into_it():
    with_methods = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
        for path in PACKAGE.rglob("*.py")
        if "@with_methods" in path.read_text()
    }
    assert len(with_methods) >= 3
    assert with_methods <= sources_of("gridrisk.chronology.years").keys()
