"""An agent's state between two rounds, as bytes. This is a stored format."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualwire.common.errors import ProtocolError
from dualwire.common.packing import pack, unpack, unpack_plain

FORMAT = 1


@dataclass(frozen=True)
class Snapshot:
    """`values` holds, for each object, the attributes that its `STATE` names, in that order."""

    format: int
    values: list[list[Any]]
    codec: bytes


def save(objects: Sequence[Any], codec: bytes) -> bytes:
    """The state of these objects and of the codec."""
    return pack(Snapshot(FORMAT, [[getattr(item, name) for name in item.STATE] for item in objects], codec))


def read(data: bytes, objects: Sequence[Any]) -> Snapshot:
    """A snapshot whose values have the types and sizes of the objects' present ones."""
    plain = unpack_plain(data)
    if isinstance(plain, dict) and plain.get("format") != FORMAT:
        raise ProtocolError(f"the agent's state has format {plain.get('format')!r:.20}, not {FORMAT}")
    snapshot = unpack(data, Snapshot)
    if not _alike(snapshot.values, [[getattr(item, name) for name in item.STATE] for item in objects]):
        raise ProtocolError("the state belongs to another agent, problem or method")
    return snapshot


def apply(snapshot: Snapshot, objects: Sequence[Any]) -> None:
    """Give the objects the snapshot's values."""
    for item, values in zip(objects, snapshot.values, strict=True):
        for name, value in zip(item.STATE, values, strict=True):
            setattr(item, name, value)


def _alike(stored: Any, present: Any) -> bool:
    if type(stored) is not type(present):
        return False
    if isinstance(present, list):
        return len(stored) == len(present) and all(map(_alike, stored, present))
    if isinstance(present, np.ndarray):
        return bool(stored.shape == present.shape and stored.dtype == present.dtype)
    return True
