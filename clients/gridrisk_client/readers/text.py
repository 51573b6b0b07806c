"""Reads a text file in whichever common encoding it was saved."""

import codecs
from pathlib import Path

from gridrisk_client.errors import InputError


def read_text(path: Path, notes: list[str]) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ["utf-16"] if is_utf16 else ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        if encoding == "cp1252":
            notes.append(f"{path.name} is not UTF-8, so it was read as Windows-1252.")
        return text
    raise InputError(f"{path.name}: this is not text in a known encoding; save it as UTF-8.")
