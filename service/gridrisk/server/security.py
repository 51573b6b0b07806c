"""TLS and bearer tokens."""

import hashlib
import hmac
import ssl
from collections.abc import Callable
from pathlib import Path
from typing import Any

import grpc
from grpc_health.v1 import health

from gridrisk.server.settings import ServerSettings

_SHORTEST_TOKEN = 16


def tls_credentials(settings: ServerSettings) -> grpc.ServerCredentials | None:
    if not (settings.tls_cert and settings.tls_key):
        return None
    files = [each for each in (settings.tls_key, settings.tls_cert, settings.tls_client_ca) if each]
    key, certificate, *authority = map(_read, files)
    # gRPC would only say that it cannot listen.
    try:
        trial = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        trial.load_cert_chain(settings.tls_cert, settings.tls_key, password=b"")
        if settings.tls_client_ca:
            trial.load_verify_locations(settings.tls_client_ca)
    except ssl.SSLError:
        names = ", ".join(map(str, files))
        raise ValueError(
            f"the TLS files must be PEM, with an unencrypted key that matches the certificate: {names}."
        ) from None
    return grpc.ssl_server_credentials([(key, certificate)], b"".join(authority) or None, bool(authority))


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}.") from None


class TokenGate(grpc.ServerInterceptor):
    """Refuses every call but a health check, unread, unless it bears one of a file's tokens."""

    def __init__(self, path: Path, on_refusal: Callable[[str, grpc.ServicerContext], None]) -> None:
        tokens = _read(path).removeprefix(b"\xef\xbb\xbf").split()
        if not tokens or not all(len(each) >= _SHORTEST_TOKEN and each.isascii() for each in tokens):
            raise ValueError(
                f"{path}: it must hold a token on each line, of at least {_SHORTEST_TOKEN} ASCII characters."
            )
        # Digests are all equally long, so comparing them shows nothing of a token's length either.
        self._digests = [hashlib.sha256(each).digest() for each in tokens]
        self._on_refusal = on_refusal

    def intercept_service(self, continuation: Callable[[Any], Any], details: Any) -> Any:
        is_probe = details.method.startswith(f"/{health.SERVICE_NAME}/")
        if is_probe or self._accepts(details.invocation_metadata):
            return continuation(details)

        def refuse(_: object, context: grpc.ServicerContext) -> Any:
            self._on_refusal(details.method, context)
            context.abort(
                grpc.StatusCode.UNAUTHENTICATED, "the call needs a bearer token that this server accepts."
            )

        return grpc.stream_stream_rpc_method_handler(refuse)

    def _accepts(self, metadata: Any) -> bool:
        scheme, _, token = dict(metadata).get("authorization", "").partition(" ")
        digest = hashlib.sha256(token.encode(errors="replace")).digest()
        matches = sum(hmac.compare_digest(digest, each) for each in self._digests)
        return matches > 0 and scheme.lower() == "bearer"
