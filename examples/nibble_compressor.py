"""A compressor of your own: the largest value, and 4 bits for each value, rounded at random.

From this folder: dualwire run battery --compressor nibble_compressor:Nibbles
"""

import struct

import numpy as np


class Nibbles:
    def encode(self, values, random):
        """Bytes for an array of n floats. `random` is this agent's seeded numpy.random.Generator."""
        step = np.abs(values).max() / 7 or 1.0
        levels = np.floor(values / step + random.random(len(values))).clip(-7, 7) + 7
        nibbles = np.append(levels, [0] * (len(values) % 2)).astype(np.uint8)
        return struct.pack("<f", step) + (nibbles[0::2] << 4 | nibbles[1::2]).tobytes()

    def decode(self, payload, n):
        """The n floats that the bytes stand for."""
        (step,) = struct.unpack("<f", payload[:4])
        pairs = np.frombuffer(payload[4:], np.uint8)
        return step * (np.column_stack([pairs >> 4, pairs & 15]).ravel()[:n] - 7.0)
