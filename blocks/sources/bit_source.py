import math

import numpy as np

from flowpas import Bits, BitsType, Param, Source

_BITS_PER_DRAW = 1 << 13


class BitSource(Source):
    """Independent, uniform random bits without end, a stream for each WDM channel."""

    channels: int = Param(1, ge=1, le=1024, doc="WDM channels.")

    endless = True

    def setup(self) -> BitsType:
        return BitsType(channels=self.channels)

    def work(self, count: int) -> Bits:
        # Whole draws in the order of time, so that the bits do not depend on `count`.
        draws = -(-count // _BITS_PER_DRAW)
        shape = (draws, self.channels, _BITS_PER_DRAW // 8)
        packed = np.frombuffer(self.rng.bytes(math.prod(shape)), np.uint8).reshape(shape)
        return np.unpackbits(packed.transpose(1, 0, 2).reshape(self.channels, -1), axis=-1)
