"""Servers and Dask clusters in processes of their own, on loopback."""

import json
import os
import resource
import subprocess
import sys
import threading
import time
import urllib.request
from contextlib import contextmanager

from prometheus_client.parser import text_string_to_metric_families

from tests.support.commands import GRIDRISK


def wait_until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def metrics_page(server):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{server.metrics_address}/metrics") as page:
        return page.read().decode()


def metric(server, name, **labels):
    families = text_string_to_metric_families(metrics_page(server))
    samples = [sample for family in families for sample in family.samples]
    return sum(each.value for each in samples if each.name == name and labels.items() <= each.labels.items())


class Replica:
    """`gridrisk serve`, which a `with` block kills."""

    def __init__(self, *flags, environment=None, memory_bytes=None):
        command = [
            *GRIDRISK,
            "serve",
            "--listen",
            "127.0.0.1:0",
            "--metrics-listen",
            "127.0.0.1:0",
            *map(str, flags),
        ]
        self.process = subprocess.Popen(
            command, stderr=subprocess.PIPE, text=True, env=os.environ | (environment or {})
        )
        if memory_bytes:
            resource.prlimit(self.process.pid, resource.RLIMIT_DATA, (memory_bytes, memory_bytes))
        self.lines = []
        self._reader = threading.Thread(target=self.lines.extend, args=[self.process.stderr], daemon=True)
        self._reader.start()

    @property
    def log(self):
        return [json.loads(line) for line in self.lines]

    @property
    def address(self):
        return self.said("Listening on").split()[-1]

    @property
    def metrics_address(self):
        return self.said("Metrics on").split("/")[2]

    def said(self, start):
        def found():
            is_over = not self._reader.is_alive()
            messages = [each["message"] for each in self.log if each["message"].startswith(start)]
            assert messages or not is_over, self.lines
            return messages

        return wait_until(found)[0]

    def wait(self):
        status = self.process.wait(60)
        self._reader.join()
        return status

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.wait()
        self.process.stderr.close()


@contextmanager
def dask_cluster(folder, workers):
    """The scheduler's address, and the workers' processes."""
    file, processes = folder / "scheduler.json", []

    def start(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        processes.append(
            subprocess.Popen([*command, "--scheduler-file", file], stderr=subprocess.DEVNULL, cwd=folder)
        )

    try:
        start("scheduler", "--port", "0")
        for _ in range(workers):
            start("worker", "--nthreads", "1", "--no-nanny", "--local-directory", folder)
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
