import gc
import re

import pytest
from hypothesis import HealthCheck, is_hypothesis_test, settings

from gridrisk.server import Server, ServerSettings
from gridrisk.server.allocator import keep_freed_memory
from gridrisk.studies import catalogue
from gridrisk_client import Client

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.support")
# Collecting around numba's many objects, and faulting freed memory in again, took a tenth of the suite's time.
gc.set_threshold(50_000)
keep_freed_memory()

KERNEL_TESTS = re.compile(r"tests/service/(chronology|importance|model|montecarlo|network|renewables)/")
# These repeat one small study hundreds of times, and so reach no further index.
REPEATING_TESTS = re.compile("cover|brute_force_tries|streams_its_answer")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("long"):
            item.add_marker("slow")
        # Of the studies' slow tests, those on random systems reach indices that the quick ones do not.
        is_of_study = item.nodeid.startswith("tests/service/studies/") and (
            is_hypothesis_test(item.obj) or not item.get_closest_marker("slow")
        )
        if (is_of_study or KERNEL_TESTS.match(item.nodeid)) and not REPEATING_TESTS.search(item.name):
            item.add_marker("kernels")


@pytest.fixture(scope="session")
def server(worker_id):
    with Server(ServerSettings(listen="127.0.0.1:0", metrics_listen="127.0.0.1:0", threads=2)) as running:
        # Two workers would compile the same kernels side by side. Instead each starts with its own half.
        with Client(running.address) as connected:
            for kind in filter(lambda kind: (kind == "composite") == (worker_id == "gw1"), catalogue.STUDIES):
                for study in catalogue.warm_ups(kind):
                    connected.evaluate(study)
        running.warm_up()
        gc.freeze()
        yield running


@pytest.fixture(scope="session")
def client(server):
    with Client(server.address) as connected:
        yield connected


@pytest.fixture
def remote(server):
    """The flag that sends a command to the shared server."""
    return ("--server", server.address)
