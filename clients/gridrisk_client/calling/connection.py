"""How a client reaches its servers: addresses, TLS and bearer tokens."""

import json
import re
from dataclasses import dataclass
from ipaddress import ip_address
from os import PathLike
from pathlib import Path

import grpc

from gridrisk_client.errors import InputError
from gridrisk_client.files.reading import read_bytes

_OPTIONS = (
    ("grpc.max_receive_message_length", -1),
    # Calls take turns among all the addresses that a name has.
    ("grpc.service_config", json.dumps({"loadBalancingConfig": [{"round_robin": {}}]})),
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 2000),
    ("grpc.dns_min_time_between_resolutions_ms", 2000),
    # Finds a server that vanished without closing its connection.
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.keepalive_timeout_ms", 10_000),
    ("grpc.http2.ping_timeout_ms", 10_000),  # which gRPC would otherwise leave at a minute
    ("grpc.http2.max_pings_without_data", 0),
    # Otherwise a new client would inherit an old one's wait to reconnect.
    ("grpc.use_local_subchannel_pool", 1),
)
_TOKEN = re.compile(rb"[!-~]+")

File = str | PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Credentials:
    """Certificates and keys are PEM files. Giving any of them turns TLS on."""

    tls: bool = False  # alone, it trusts the public authorities
    tls_ca: File | None = None  # the authority that signed the server's certificate
    client_cert: File | None = None  # for mutual TLS
    client_key: File | None = None
    token_file: File | None = None  # holds a bearer token


class Connection:
    """What a channel and its calls need. Raises InputError for files that cannot be used."""

    def __init__(self, address: str, credentials: Credentials) -> None:
        addresses = [each.strip() for each in address.split(",")]
        hosts = [each.rpartition(":")[0].strip("[]") for each in addresses]
        is_loopback = all(
            host == "localhost" or (_version(host) and ip_address(host).is_loopback) for host in hosts
        )
        self.target = address
        if len(addresses) > 1 and not address.startswith(("ipv4:", "ipv6:")):
            if (versions := set(map(_version, hosts))) not in ({4}, {6}):
                raise InputError(
                    f'"{address}" must be one HOST:PORT, or several whose hosts are IP addresses of one kind.'
                )
            self.target = f"ipv{versions.pop()}:{','.join(addresses)}"
        # gRPC would send even loopback calls through a proxy named in the environment.
        self.options: list[tuple[str, object]] = [*_OPTIONS, ("grpc.enable_http_proxy", int(not is_loopback))]
        if self.target != address:
            self.options.append(("grpc.default_authority", addresses[0]))
        self.tls = _tls(credentials)
        self.metadata: tuple[tuple[str, str], ...] = ()
        if credentials.token_file:
            if not (self.tls or is_loopback):
                raise InputError(
                    f"a token goes beyond loopback only over TLS, which is not set for {address}."
                )
            token = read_bytes(Path(credentials.token_file)).removeprefix(b"\xef\xbb\xbf").strip()
            if not _TOKEN.fullmatch(token):
                raise InputError(
                    f"{credentials.token_file}: it must hold one token, in ASCII without spaces."
                )
            self.metadata = (("authorization", f"Bearer {token.decode()}"),)


def _version(host: str) -> int | None:
    try:
        return ip_address(host).version
    except ValueError:
        return None


def _tls(credentials: Credentials) -> grpc.ChannelCredentials | None:
    files = (credentials.tls_ca, credentials.client_key, credentials.client_cert)
    if bool(credentials.client_key) != bool(credentials.client_cert):
        raise InputError("mutual TLS needs both the client's certificate and its key.")
    if not (credentials.tls or any(files)):
        return None
    return grpc.ssl_channel_credentials(*(_read_pem(each) if each else None for each in files))


def _read_pem(path: File) -> bytes:
    if b"-----BEGIN " not in (data := read_bytes(Path(path))):
        raise InputError(f"{path}: this is not a PEM file.")
    return data
