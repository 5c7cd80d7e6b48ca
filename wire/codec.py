"""Turn an agent's x - h into a payload, and its neighbours' payloads into values."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dualwire.common.errors import ProtocolError
from dualwire.common.packing import pack, unpack_plain
from dualwire.common.plugins import Plugins
from dualwire.common.specs import parse_spec

LARGEST = 1e100
COMPRESSORS: dict[str, dict[str, float | None]] = {
    "exact": {},
    "float32": {},
    "q1": {"delta": 1},
    "q2": {"bits": 2},
    "q3": {},
    "round": {},
}
SCALES: dict[str, dict[str, float | None]] = {
    "geometric": {"r0": 1, "decay": 0.96},
    "adaptive": {},
    "none": {},
}


@dataclass(frozen=True)
class CodecSpec:
    """What all agents must agree on. `unit` is the rough size of x; `psi` and `alpha` are defaults."""

    compressor: str
    scale: str
    psi: float
    alpha: float
    unit: float = 1.0

    def with_unit(self, unit: float) -> "CodecSpec":
        """The same codec for an x of about this size."""
        return dataclasses.replace(self, unit=unit)


def choose_codec(compressor: str, scale: str | None, n: int, plugins: Plugins) -> CodecSpec:
    """Check the options and fill in their defaults."""
    name, _ = parse_spec("--compressor", compressor, COMPRESSORS)
    scale = scale or "adaptive"
    family, _ = parse_spec("--scale", scale, SCALES)
    if name in ("exact", "float32", "q2"):
        return CodecSpec(compressor, "none", 1.0, 0.5 if name == "q2" else 1.0)
    return CodecSpec(compressor, scale, 1.0, 0.5 if family == "geometric" else 1.0)


class Codec:
    """One agent's encoder, and its decoders of itself and of each neighbour."""

    def __init__(
        self,
        spec: CodecSpec,
        n: int,
        weights: Sequence[float],
        self_weight: float,
        seed: int,
        index: int,
        plugins: Plugins,
    ) -> None:
        self._name, self._numbers = parse_spec("--compressor", spec.compressor, COMPRESSORS)
        self._family, self._scale = parse_spec("--scale", spec.scale, SCALES)
        self._n, self._unit = n, spec.unit
        self._weights = np.array([self_weight, *weights])[:, None]
        self._random = np.random.default_rng([seed, index])
        start = {"none": 1.0, "adaptive": spec.unit / 64}.get(self._family)
        self._r = np.full((len(self._weights), n), start or self._scale["r0"] * self._scale["decay"])
        self._type = "<f4" if self._name == "float32" else "<f8"
        self._own = b""
        self.bits = 0
        self.max_payload = 8 * n

    def encode(self, difference: Any) -> bytes:
        """The payload for x - h: a float when n is 1, else an array."""
        v = np.clip(np.nan_to_num(np.atleast_1d(difference)), -1e30, 1e30) / self._r[0]
        if self._name == "round":
            v = np.rint(v)
        elif self._name == "q3":
            v = np.floor(v)
        elif self._name == "q1":
            v = np.floor(v * self._numbers["delta"] + self._random.random(self._n)) / self._numbers["delta"]
        elif self._name == "q2" and v.any():
            step = np.abs(v).max() / math.pow(2, self._numbers["bits"] - 1)
            v = step * np.sign(v) * np.floor(np.abs(v) / step + self._random.random(self._n))
        self._own = v.astype(self._type).tobytes()
        self.bits = 8 * len(self._own)
        return self._own

    def decode(self, payloads: Sequence[bytes]) -> tuple[Any, Any]:
        """Own r q, and the sum of w_ij r q_j over the neighbours and the agent itself."""
        if any(len(payload) != len(self._own) for payload in payloads):
            raise ProtocolError("a payload has the wrong length")
        q = np.frombuffer(b"".join([self._own, *payloads]), self._type).reshape(self._r.shape)
        values = self._r * q
        if self._family == "adaptive":
            self._r = np.maximum(self._r * (0.5 + np.abs(q) / 4), 1e-13 * self._unit)
        elif self._family == "geometric":
            self._r = np.maximum(self._r * self._scale["decay"], 1e-13 * self._unit)
        mixed = (self._weights * values).sum(axis=0)
        return (float(values[0, 0]), float(mixed[0])) if self._n == 1 else (values[0], mixed)

    def snapshot(self) -> bytes:
        """The state between two rounds."""
        return pack([self._r.ravel(), str(self._random.bit_generator.state["state"]["state"])])

    def restore(self, data: bytes) -> None:
        """Continue from a snapshot."""
        r, position = unpack_plain(data)
        self._r = r.reshape(self._r.shape)
        state: Any = self._random.bit_generator.state
        state["state"]["state"] = int(position)
        self._random.bit_generator.state = state
