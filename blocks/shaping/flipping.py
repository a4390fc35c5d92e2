"""Candidate words for sequence selection."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowpas import Bits, BitsType, Block, GraphError, Param, Words, WordsType

from .code import Bytes
from .limbs import integers_to_bits
from .shaper import BaseShaper

MAX_FLIPPING_BITS = 16
MAX_FRAME_BYTES = 1 << 28


def candidate_words(data: Bytes, flipping_bits: int) -> Bytes:
    """Data words (..., n, k - v) to (..., 2^v, n, k). Candidate f starts with the bits of f."""
    *lanes, count, data_bits = data.shape
    candidates = 1 << flipping_bits
    words = np.empty((*lanes, candidates, count, flipping_bits + data_bits), np.uint8)
    if flipping_bits:
        words[..., :flipping_bits] = integers_to_bits(range(candidates), flipping_bits)[:, None]
    words[..., flipping_bits:] = data[..., None, :, :]
    return words


class FlippingBits(Block):
    """Make 2^v candidate words of each k - v data bits, for a selector to choose from.

    The v flipping bits take every value, and are the most significant bits of the shaper's
    index. The word length k = ceil(rate l) + v comes from the shaper downstream, so flipping
    bits cost energy and leave the data rate as it is.
    """

    bits: int = Param(ge=0, le=MAX_FLIPPING_BITS, doc="Flipping bits in each word (v).")
    shaper: str | None = Param(None, doc="The shaper's name, if several lie downstream.")

    batched = True
    last_frame = "pad"

    def setup(self, data: BitsType) -> WordsType:
        shaper = self.context.downstream(BaseShaper, self.shaper)
        if shaper is None:
            raise GraphError("feeds no shaper. Connect it to one, such as ccdm or ess.")
        word_bits = shaper.word_length(self.bits)
        candidates = 1 << self.bits
        if self.bits and data.channels * candidates * word_bits > MAX_FRAME_BYTES:
            raise GraphError(
                f"would hold {candidates} candidates of {word_bits} bits for {data.channels} "
                f"channels at once, and the limit is {MAX_FRAME_BYTES >> 20} MiB. Use fewer "
                "flipping bits, or shorter words.",
                param="bits",
            )
        self._data_bits = word_bits - self.bits
        self.frame, self.produces = self._data_bits, word_bits
        return WordsType(
            channels=data.channels,
            channel=data.channel,
            transient=-(-data.transient // self._data_bits) * word_bits,
            candidates=candidates,
            length=word_bits,
        )

    def work(self, data: Bits) -> Words:
        words = candidate_words(data.reshape(len(data), -1, self._data_bits), self.bits)
        return words.reshape(len(data), 1 << self.bits, -1)

    def report(self) -> Mapping[str, Any]:
        return {"candidates": 1 << self.bits}
