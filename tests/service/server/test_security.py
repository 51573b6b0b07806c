"""TLS, tokens, and what the log gives away."""

import asyncio

import grpc
import pytest
import trustme

from gridrisk import v1
from gridrisk.server import Server, ServerSettings
from gridrisk.v1.service_pb2_grpc import ReliabilityServiceStub
from gridrisk_client import AsyncClient, Client, Credentials, InputError, ServiceError
from tests.support.commands import gridrisk
from tests.support.processes import Replica, metric, wait_until
from tests.support.systems import adequacy_study, one_bus, unit

STUDY = adequacy_study(one_bus([1], unit("a", 2, 0.1, 5)))
TOKEN, WRONG = "the-right-token-0123456789", "the-wrong-token-0123456789"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secrets")
    authority, stranger = trustme.CA(), trustme.CA()
    for name, signer in (("ca", authority), ("other_ca", stranger)):
        signer.cert_pem.write_to_path(folder / name)
    for name, signer in (("server", authority), ("client", authority), ("stranger", stranger)):
        issued = signer.issue_cert("127.0.0.1")
        issued.cert_chain_pems[0].write_to_path(folder / name)
        issued.private_key_pem.write_to_path(folder / f"{name}.key")
    for name, text in (
        ("tokens", f"an-older-token-0123456789\r\n{TOKEN}\r\n"),
        ("token", f"{TOKEN}\n"),
        ("wrong", WRONG),
    ):
        (folder / name).write_text(text)
    return folder


@pytest.fixture(scope="module")
def guarded(files, server):
    secrets = {
        "TLS_CERT": "server",
        "TLS_KEY": "server.key",
        "TLS_CLIENT_CA": "ca",
        "ACCEPTED_TOKENS": "tokens",
    }
    environment = {f"GRIDRISK_{name}": str(files / file) for name, file in secrets.items()}
    with Replica("--health-listen", "127.0.0.1:0", environment=environment) as replica:
        replica.said("Ready")
        yield replica


def credentials(files, ca="ca", cert="client", token="token"):
    paths = {"tls_ca": ca, "client_cert": cert, "client_key": cert and f"{cert}.key", "token_file": token}
    return Credentials(**{name: file and files / file for name, file in paths.items()})


def each_rpc(address, files, ca="ca", cert="client", token="token"):
    """The status of each, by plain gRPC."""
    pems = [name and (files / name).read_bytes() for name in (ca, cert and f"{cert}.key", cert)]
    metadata = [("authorization", f"Bearer {(files / token).read_text().strip()}")] if token else []
    with (
        grpc.secure_channel(address, grpc.ssl_channel_credentials(*pems))
        if ca
        else grpc.insecure_channel(address) as channel
    ):
        stub = ReliabilityServiceStub(channel)
        calls = [
            stub.RunStudy(v1.RunStudyRequest(study=STUDY), metadata=metadata),
            stub.Evaluate.future(v1.EvaluateRequest(study=STUDY), metadata=metadata),
            stub.ValidateStudy.future(v1.ValidateStudyRequest(study=STUDY), metadata=metadata),
            stub.GetServiceInfo.future(v1.GetServiceInfoRequest(), metadata=metadata),
        ]
        try:
            list(calls[0])
        except grpc.RpcError:
            assert calls[0].code() != grpc.StatusCode.OK
        return {call.code().name for call in calls}


@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({}, "OK"),
        ({"token": None}, "UNAUTHENTICATED"),
        ({"token": "wrong"}, "UNAUTHENTICATED"),
        ({"cert": None}, "UNAVAILABLE"),
        ({"cert": "stranger"}, "UNAVAILABLE"),
        ({"ca": "other_ca"}, "UNAVAILABLE"),
        ({"ca": None, "cert": None}, "UNAVAILABLE"),
    ],
)
def test_every_rpc_needs_the_token_and_the_certificate(guarded, files, change, code):
    assert each_rpc(guarded.address, files, **change) == {code}


def test_the_clients_and_the_command_bring_their_credentials(guarded, files):
    async def ask():
        async with AsyncClient(guarded.address, credentials=credentials(files)) as client:
            return await client.evaluate(STUDY)

    assert asyncio.run(ask()).message.adequacy.indices.lolp.value == pytest.approx(0.1)
    with (
        Client(guarded.address, credentials=credentials(files, token="wrong")) as client,
        pytest.raises(ServiceError, match="UNAUTHENTICATED"),
    ):
        client.evaluate(STUDY)
    flags = [
        "--tls-ca",
        files / "ca",
        "--client-cert",
        files / "client",
        "--client-key",
        files / "client.key",
    ]
    assert (
        "lolh"
        in gridrisk(
            "adequacy", "rbts", "--server", guarded.address, *flags, "--token-file", files / "token"
        ).stdout
    )


def test_probes_need_no_credentials_and_reach_nothing_else(guarded, files):
    address = guarded.said("Health checks on").split()[-1]
    assert gridrisk("health", "--server", address).stdout == "SERVING\n"
    assert each_rpc(address, files, ca=None, cert=None) == {"UNIMPLEMENTED"}


def test_the_log_has_request_ids_and_no_secrets_and_labels_hold_no_callers_text(guarded, files):
    each_rpc(guarded.address, files, token="wrong")
    pems = [(files / name).read_bytes() for name in ("ca", "client.key", "client")]
    with grpc.secure_channel(guarded.address, grpc.ssl_channel_credentials(*pems)) as channel:
        ids = []
        for given in ("market-42", '"}{"level": "forged'):
            metadata = [("authorization", f"Bearer {TOKEN}"), ("x-request-id", given)]
            _, call = ReliabilityServiceStub(channel).Evaluate.with_call(
                v1.EvaluateRequest(study=STUDY), metadata=metadata
            )
            ids.append(dict(call.initial_metadata())["x-request-id"])
        with pytest.raises(grpc.RpcError):
            channel.unary_unary("/any/forged")(b"")
    assert ids[0] == "market-42"
    wait_until(lambda: ids[1] in "".join(guarded.lines))
    [line] = [each for each in guarded.log if each.get("request_id") == ids[0]]
    assert line.items() >= {"level": "info", "rpc": "Evaluate", "study": "adequacy", "code": "OK"}.items()
    assert not any(text in "".join(guarded.lines) for text in (TOKEN, WRONG, "forged"))
    assert (
        metric(guarded, "gridrisk_requests_total", rpc="other"),
        metric(guarded, "gridrisk_requests_total", rpc="forged"),
    ) == (1, 0)


def test_listening_beyond_loopback_needs_guards_or_the_flag(files):
    """Settings alone open no port."""
    tls = {"tls_cert": files / "server", "tls_key": files / "server.key"}
    for host in ("0.0.0.0", "[::]", "gridrisk.example"):
        for unsafe in ({}, tls, {"accepted_tokens": files / "tokens"}):
            with pytest.raises(ValueError, match="--allow-insecure"):
                ServerSettings(listen=f"{host}:1", **unsafe)
        for safe in (
            {"allow_insecure": True},
            tls | {"accepted_tokens": files / "tokens"},
            tls | {"tls_client_ca": files / "ca"},
        ):
            assert ServerSettings(listen=f"{host}:1", **safe).listen


def test_unusable_files_are_named(files, tmp_path):
    (tmp_path / "short").write_text("secret\n")
    for settings, text in (
        ({"accepted_tokens": tmp_path / "short"}, "short: it must hold a token"),
        ({"accepted_tokens": tmp_path / "none"}, "none: No such file"),
        ({"tls_cert": files / "server", "tls_key": files / "client.key"}, "matches the certificate"),
    ):
        with pytest.raises(ValueError, match=text):
            Server(ServerSettings(listen="127.0.0.1:0", **settings))
    with pytest.raises(InputError, match="only over TLS"):
        Client("gridrisk.example:1", credentials=Credentials(token_file=files / "token"))
    with pytest.raises(InputError, match="not a PEM file"):
        Client(credentials=Credentials(tls_ca=files / "token"))
