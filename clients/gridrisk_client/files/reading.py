"""Reads a file's bytes within a limit, and its text in whichever common encoding it was saved."""

import unicodedata
from pathlib import Path

from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report

MOST_BYTES = 256_000_000
_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")


def check_size(path: Path, unpacked_bytes: int = 0, most: int = MOST_BYTES) -> None:
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if max(size, unpacked_bytes) > most:
        state = "" if size > most else " once unpacked"
        raise InputError(f"{path.name}: it is over the limit of {most // 10**6} MB{state}.")


def read_bytes(path: Path) -> bytes:
    check_size(path)
    try:
        with path.open("rb") as file:
            # A pipe or a device has no size to check.
            data = file.read(-1 if path.is_file() else MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    check_size(path, len(data))
    return data


def read_text(path: Path, report: Report) -> str:
    """With accents composed, so that a name is the same however it was typed."""
    import chardet  # slow to import, and a built-in case needs none of it

    # It is not asked for a code page, which a few accented names cannot show. The file's start is repeated
    # after its end, where an accented letter would otherwise pass for UTF-8 that was cut short.
    data = read_bytes(path)
    unicode_form = chardet.detect(
        data + data[:16], max_bytes=MOST_BYTES, include_encodings=_UNICODE, no_match_encoding=None
    )["encoding"]
    given = report.conventions.encoding
    try:
        text = data.decode(unicode_form or given or "cp1252")
    except UnicodeError:
        text = None
    if text is None or "\0" in text:
        raise InputError(
            f"{path.name}: this is not text in a known encoding; save it as UTF-8, or give --encoding."
        )
    if not (unicode_form or given or text.isascii()):
        report.notes.append(
            f"{path.name} is not UTF-8, so it was read as Windows-1252; "
            "if its names look wrong, give --encoding."
        )
    return unicodedata.normalize("NFC", text).removesuffix("\x1a")
