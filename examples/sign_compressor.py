"""A compressor of your own: one bit for each value, and their mean size.

cd examples
dualwire run --compressor sign_compressor:Signs
"""

import struct

import numpy as np


class Signs:
    def encode(self, values, random):
        """Bytes for an array of n floats. `random` is this agent's seeded numpy.random.Generator."""
        return struct.pack("<f", np.abs(values).mean()) + np.packbits(values < 0).tobytes()

    def decode(self, payload, n):
        """The n floats that the bytes stand for."""
        (size,) = struct.unpack("<f", payload[:4])
        negative = np.unpackbits(np.frombuffer(payload[4:], np.uint8), count=n)
        return np.where(negative, -size, size)
