"""msgpack for typed records: what is sent or stored is checked against its dataclass on arrival."""

import dataclasses
import functools
import types
import typing
from enum import Enum
from typing import Any, TypeVar

import msgpack
import numpy as np

from dualwire.common.errors import DualwireError, ProtocolError

T = TypeVar("T")

_ARRAY_TYPES = {1: np.dtype("<f8"), 2: np.dtype("<i8"), 3: np.dtype("?")}
_ARRAY_CODES = {"f": 1, "i": 2, "b": 3}


def pack(value: object) -> bytes:
    """Encode plain values, dataclasses (as maps) and one-dimensional float, integer or bool arrays."""
    return bytes(msgpack.packb(value, default=_to_plain))


def unpack(data: bytes, kind: type[T]) -> T:
    """Decode what `pack` made of a `kind`. Anything else is a ProtocolError."""
    return build(unpack_plain(data), kind)


def unpack_plain(data: bytes) -> Any:
    """Decode to lists, maps and arrays, without checking their shape."""
    try:
        return msgpack.unpackb(data, ext_hook=_array)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise ProtocolError(f"not valid msgpack ({error})") from error


def build(value: Any, kind: type[T]) -> T:
    """Check plain values against a type, and make its dataclasses."""
    try:
        return typing.cast(T, _build(value, kind))
    except (ValueError, TypeError, LookupError, ArithmeticError, DualwireError) as error:
        raise ProtocolError(f"not a valid {getattr(kind, '__name__', kind)} ({error})") from error


def _to_plain(value: Any) -> object:
    if isinstance(value, np.ndarray) and value.ndim == 1:
        code = _ARRAY_CODES[value.dtype.kind]
        return msgpack.ExtType(code, value.astype(_ARRAY_TYPES[code], copy=False).tobytes())
    if isinstance(value, np.generic):
        return value.item()
    kind: Any = type(value)
    if (fields := _fields(kind)) is not None:
        return {name: getattr(value, name) for name in fields}
    raise TypeError(f"cannot pack {type(value).__name__}")


def _array(code: int, data: bytes) -> object:
    if code not in _ARRAY_TYPES:
        raise ValueError(f"unknown extension {code}")
    return np.frombuffer(data, _ARRAY_TYPES[code]).copy()


@functools.cache
def _fields(kind: Any) -> dict[str, Any] | None:
    """A dataclass's fields and their types. None for any other type."""
    if not dataclasses.is_dataclass(kind):
        return None
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind) if field.init}


def _build(value: Any, kind: Any) -> Any:
    if kind is Any or type(value) is kind:
        return value
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return _build_union(value, arguments)
    if isinstance(value, np.ndarray) and origin is not None and "array" in origin.__name__.lower():
        if value.dtype.type.__name__ in repr(kind):
            return value
    elif origin is typing.Literal:
        if isinstance(value, str | int) and value in arguments:
            return value
    elif isinstance(value, list) and (origin is list or (origin is tuple and arguments[-1] is ...)):
        return origin(_build(item, arguments[0]) for item in value)
    elif isinstance(value, list) and origin is tuple:
        return tuple(_build(item, part) for item, part in zip(value, arguments, strict=True))
    elif isinstance(value, dict) and origin is dict:
        return {_build(key, arguments[0]): _build(item, arguments[1]) for key, item in value.items()}
    elif isinstance(kind, type):
        if isinstance(value, dict) and (fields := _fields(kind)) is not None:
            return kind(**{name: _build(item, fields[name]) for name, item in value.items()})
        if (kind is float and type(value) is int) or (issubclass(kind, Enum) and isinstance(value, str)):
            return kind(value)
    raise TypeError(f"{type(value).__name__} where {kind} belongs")


def _build_union(value: Any, kinds: tuple[Any, ...]) -> Any:
    """Dataclasses in one union must differ in their field names."""
    if type(value) in kinds:
        return value
    for kind in kinds:
        if isinstance(value, dict) and (fields := _fields(kind)) is not None:
            if value.keys() == fields.keys():
                return _build(value, kind)
            continue
        try:
            return _build(value, kind)
        except TypeError:
            continue
    raise TypeError(f"{type(value).__name__} where one of {kinds} belongs")
