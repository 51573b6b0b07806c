"""A server's settings, and what it can learn from its container."""

import math
import os
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address
from pathlib import Path

_MOST_MESSAGE_MEGABYTES = 2000  # gRPC counts bytes in 31 bits
_OWN_BYTES = 400e6  # of a warm server with no study
_SHARE_FOR_STUDIES = 0.9  # of the rest


@dataclass(frozen=True, kw_only=True)
class ServerSettings:
    """Addresses are HOST:PORT, where port 0 picks a free one. docs/deployment.md explains each setting.

    Raises ValueError for settings that are malformed or unsafe.
    """

    listen: str = "127.0.0.1:50051"
    metrics_listen: str | None = None
    health_listen: str | None = None
    threads: int | None = None  # default: the cores that the process may use
    max_running: int | None = None  # default: twice the threads
    max_queued: int = 32
    max_run_seconds: float = 3600
    max_message_megabytes: int = 256
    max_request_megabytes: int = 2000
    max_memory_megabytes: int | None = None  # default: see `usable_memory`
    grace_seconds: float = 20
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_client_ca: Path | None = None
    accepted_tokens: Path | None = None
    allow_insecure: bool = False
    dask_scheduler: str | None = None

    def __post_init__(self) -> None:
        for name, least in (
            ("threads", 1),
            ("max_running", 1),
            ("max_queued", 0),
            ("max_run_seconds", 0.1),
            ("max_message_megabytes", 1),
            ("max_request_megabytes", 1),
            ("max_memory_megabytes", 1),
            ("grace_seconds", 0),
        ):
            if (value := getattr(self, name)) is not None and not value >= least:
                raise ValueError(f"--{name.replace('_', '-')} is {value}; it must be at least {least}.")
        if self.max_message_megabytes > _MOST_MESSAGE_MEGABYTES:
            raise ValueError(f"--max-message-megabytes must be at most {_MOST_MESSAGE_MEGABYTES}.")
        for address in filter(None, (self.metrics_listen, self.health_listen)):
            split_address(address)
        if bool(self.tls_cert) != bool(self.tls_key) or (self.tls_client_ca and not self.tls_cert):
            raise ValueError("TLS needs both --tls-cert and --tls-key.")
        is_guarded = self.tls_cert and (self.tls_client_ca or self.accepted_tokens)
        if not (_is_loopback(split_address(self.listen)[0]) or is_guarded or self.allow_insecure):
            raise ValueError(
                f"{self.listen} is beyond loopback, so it needs --tls-cert "
                "and --tls-key, with --tls-client-ca or "
                "--accepted-tokens. To serve without them, give --allow-insecure."
            )


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or not (port.isascii() and port.isdecimal()) or int(port) > 65535:
        raise ValueError(f'"{address}" is not an address; it must be HOST:PORT, such as 127.0.0.1:50051.')
    return host, int(port)


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def usable_cores(cgroup: Path = Path("/sys/fs/cgroup")) -> int:
    """The cores that the process may run on, or its container's CPU limit rounded up if that is less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        try:
            quota, period = map(int, " ".join((cgroup / name).read_text() for name in names).split())
        except (OSError, ValueError):
            continue  # this version of cgroups is not in use, or says "max"
        if quota > 0:
            return min(cores, math.ceil(quota / period))
    return cores


def usable_memory(cgroup: Path = Path("/sys/fs/cgroup")) -> float:
    """The bytes for studies, out of the container's limit or else the machine's memory."""
    most = math.inf
    with suppress(AttributeError, ValueError):  # not every system tells
        most = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            most = min(most, int((cgroup / name).read_text()))
    return _SHARE_FOR_STUDIES * max(most - _OWN_BYTES, most / 4)
