"""Resume tokens: a study's journal as bytes, tied to its request. They come back as untrusted data."""

import hashlib
import math
import time
import zlib

from google.protobuf.message import DecodeError

from gridrisk import v1
from gridrisk.model.problems import RefusalError
from gridrisk.montecarlo.journal import Page
from gridrisk.server.messages import first_not_finite, has_too_many_items
from gridrisk.studies.catalogue import Prepared

_FORMAT = 3  # a token's first byte
# Under earlier formats, all other studies summed other draws, or summed them in the order of the request's
# rows. So did models that are learned from a history. They start again, with the same seed.
_UNCHANGED_SINCE_1 = ("wpcr", "ramps")
_CHECK_BYTES = 16  # of the body's SHA-256, which shows damage
# gRPC clients take messages of up to 4 MB unless told otherwise.
_MOST_BYTES = 2_000_000
_MOST_EXPANDED_BYTES = 128_000_000  # as a small forged token could otherwise fill the memory
_MOST_TIME_SAVING = 0.02  # as a share of the run


def bad_token(cause: str) -> RefusalError:
    text = f"resume_token {cause}; run the study without it."
    return RefusalError(v1.Problem(field="resume_token", description=text))


class Tokens:
    """Those of one call."""

    def __init__(self, settings: v1.RunSettings, prepared: Prepared) -> None:
        # Threads, pace and time limit may change from call to call.
        target = settings.target_coefficient_of_variation
        limits = (settings.HasField("seed"), settings.seed, settings.max_samples, target)
        self._digest = hashlib.sha256(f"{prepared.input_sha256} {limits} {prepared.extras}".encode()).digest()
        self._page: Page | None = None
        self._token = b""
        self._due = -math.inf

    def latest(self, seed: int, page: Page, *, is_last: bool = False) -> bytes:
        """A page that is costly to save is saved seldom. One that is too large leaves the last token."""
        if page is not self._page and (is_last or time.monotonic() >= self._due):
            state = v1.ResumeState(study_digest=self._digest, seed=seed)
            started = time.monotonic()
            self._page = page
            self._token = self._token or _packed(state)
            state.MergeFrom(v1.ResumeState(finished=page.finished, tally=page.saved_tally()))
            if state.ByteSize() <= _MOST_EXPANDED_BYTES and len(token := _packed(state)) <= _MOST_BYTES:
                self._token = token
            self._due = started + (time.monotonic() - started) / _MOST_TIME_SAVING
        return self._token

    def read(self, token: bytes, study: v1.Study) -> tuple[int, Page]:
        """The seed and the journal. Raises RefusalError."""
        check, body = token[1 : 1 + _CHECK_BYTES], token[1 + _CHECK_BYTES :]
        if len(token) > _MOST_BYTES or check != hashlib.sha256(body).digest()[:_CHECK_BYTES]:
            raise bad_token("is damaged")
        if not 1 <= token[0] <= _FORMAT:
            raise bad_token(f"has format {token[0]}, but this server reads 1 to {_FORMAT}")
        try:
            expanding = zlib.decompressobj()
            data = expanding.decompress(body, _MOST_EXPANDED_BYTES)
            if not expanding.eof or has_too_many_items(data, v1.ResumeState.DESCRIPTOR):
                raise DecodeError
            state = v1.ResumeState.FromString(data)
        except (zlib.error, DecodeError):
            raise bad_token("is damaged") from None
        if first_not_finite(state):
            raise bad_token("is damaged")
        if state.study_digest != self._digest:
            raise bad_token("is from another study")
        has_chain = any(each.HasField("error_chain") for each in study.system.renewable_models)
        is_unchanged = study.WhichOneof("kind") in _UNCHANGED_SINCE_1 and not has_chain
        if token[0] < _FORMAT and not is_unchanged:
            return state.seed, Page()
        self._token = token
        return state.seed, Page(tuple(state.finished), state.tally if state.HasField("tally") else None)


def _packed(state: v1.ResumeState) -> bytes:
    body = zlib.compress(state.SerializeToString(deterministic=True), 1)
    return bytes([_FORMAT]) + hashlib.sha256(body).digest()[:_CHECK_BYTES] + body
