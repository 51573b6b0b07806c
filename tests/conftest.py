import pytest
from hypothesis import HealthCheck, settings

from gridrisk.server import Server, ServerSettings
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


@pytest.fixture(scope="session")
def server():
    with Server(ServerSettings(listen="127.0.0.1:0", metrics_listen="127.0.0.1:0", threads=2)) as running:
        running.warm_up()
        yield running


@pytest.fixture(scope="session")
def client(server):
    with Client(server.address) as connected:
        yield connected


@pytest.fixture
def remote(server):
    """The flag that sends a command to the shared server."""
    return ("--server", server.address)
