"""What protobuf does slowly, or by another name in each version. The service and the client share this."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridrisk import v1

_PACKED_VALUES = bytes([v1.Profile.VALUES_FIELD_NUMBER << 3 | 2])


def add_values(profile: v1.Profile, values: ArrayLike) -> None:
    """As `profile.values.extend`, which makes a Python number of each."""
    data = np.asarray(values, "<f8").tobytes()
    size = len(data)
    length = bytearray()
    while size > 127:
        length.append(size & 127 | 128)
        size >>= 7
    parts = [profile.SerializeToString(), _PACKED_VALUES, bytes([*length, size]), data]
    # Parsing leaves room for up to twice the values, and copying does not.
    profile.CopyFrom(v1.Profile.FromString(b"".join(parts)))


def is_repeated(field: Any) -> bool:
    return bool(field.is_repeated if hasattr(field, "is_repeated") else field.label == field.LABEL_REPEATED)
