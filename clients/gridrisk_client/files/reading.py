"""Reads a file's bytes within a limit, and its text in whichever common encoding it was saved."""

import codecs
import unicodedata
from pathlib import Path

from gridrisk_client.errors import InputError
from gridrisk_client.files.report import Report

MOST_BYTES = 256_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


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
    data = read_bytes(path)
    given = report.conventions.encoding
    encodings = [name for mark, name in _MARKS.items() if data.startswith(mark)][:1]
    if not encodings and (start := data[:1000]).count(0) > len(start) / 4:
        encodings = ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", given or "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeError:
            continue
        if "\0" in text:
            break
        if encoding == "cp1252" and not given:
            report.notes.append(
                f"{path.name} is not UTF-8, so it was read as Windows-1252; "
                "if its names look wrong, give --encoding."
            )
        return unicodedata.normalize("NFC", text).removesuffix("\x1a")
    raise InputError(
        f"{path.name}: this is not text in a known encoding; save it as UTF-8, or give --encoding."
    )
