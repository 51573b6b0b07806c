"""Whole requests of every study, made malformed or extreme. `make fuzz` runs many more, with bounds checks."""

import os

import grpc
import pytest

from gridrisk import v1
from gridrisk_client import Result
from tests.support.mutations import mutated_request
from tests.support.processes import Replica

SCALE = int(os.environ.get("FUZZ_SCALE", 1))
EVALUATE = "/gridrisk.v1.ReliabilityService/Evaluate"
# Words of the refusals that a server's limits cause.
LIMITS = ("of run time", "MB of memory", "no answer yet")


@pytest.mark.kernels
@pytest.mark.timeout(300 * SCALE)
@pytest.mark.usefixtures("server")  # it leaves the kernels compiled
@pytest.mark.long
def test_malformed_and_extreme_requests_under_a_memory_cap():
    def outcome(seed):
        try:
            response = v1.EvaluateResponse.FromString(evaluate(mutated_request(seed), timeout=100))
        except grpc.RpcError as error:
            is_clean = error.code() in (grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.ABORTED) or any(
                each in error.details() for each in LIMITS
            )
            return "refused" if is_clean and "Traceback" not in error.details() else (seed, error)
        text = Result(response.result).to_json() if response.ByteSize() < 100_000 else ""
        return (seed, "not finite") if '"NaN"' in text or 'Infinity"' in text else "answered"

    with (
        Replica("--max-run-seconds", 0.1, "--max-memory-megabytes", 2500, memory_bytes=4 * 10**9) as replica,
        grpc.insecure_channel(replica.address, [("grpc.max_receive_message_length", -1)]) as channel,
    ):
        replica.said("Ready")
        evaluate = channel.unary_unary(EVALUATE)
        outcomes = list(map(outcome, range(2000 * SCALE)))
        assert [line for line in replica.log if line["level"] != "info"] == []
        assert set(outcomes) == {"answered", "refused"}
        assert outcomes.count("answered") > 400
