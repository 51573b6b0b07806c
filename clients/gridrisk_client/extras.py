"""Libraries that only some features need."""

import importlib
from typing import Any

from gridrisk_client.errors import InputError


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs gridrisk's {extra} extra; run: pip install {module.partition('.')[0]}"
        ) from None
