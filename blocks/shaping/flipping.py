"""Candidate words for sequence selection."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from flowpas import Bits, BitsType, Block, GraphError, Param, Words, WordsType

from .code import Bytes
from .limbs import integers_to_bits
from .scrambler import Scrambler
from .shaper import BaseShaper

MAX_FLIPPING_BITS = 16
MAX_STATES = 1 << 12
MAX_FRAME_BYTES = 1 << 28


def candidate_words(data: Bytes, flipping_bits: int, masks: Bytes | None = None) -> Bytes:
    """Data words (..., n, k - v) to (..., 2^v, n, k). Candidate f starts with the bits of f.

    With `masks` (candidates, k - v), each candidate's data are added to its own.
    """
    *lanes, count, data_bits = data.shape
    candidates = 1 << flipping_bits if masks is None else len(masks)
    words = np.empty((*lanes, candidates, count, flipping_bits + data_bits), np.uint8)
    if flipping_bits:
        flips = integers_to_bits(range(1 << flipping_bits), flipping_bits)
        words[..., :flipping_bits] = np.resize(flips, (candidates, 1, flipping_bits))
    if masks is None:
        words[..., flipping_bits:] = data[..., None, :, :]
    else:
        np.bitwise_xor(data[..., None, :, :], masks[:, None], out=words[..., flipping_bits:])
    return words


class FlippingBits(Block):
    """Make 2^v candidate words of each k - v data bits, for a selector to choose from.

    The v flipping bits take every value, and are the most significant bits of the shaper's
    index. The word length k = ceil(rate l) + v comes from the shaper downstream, so flipping
    bits cost energy and leave the data rate as it is.

    With `scramble`, each candidate's data bits are added to a fixed mask of its own. With more
    `states`, the masks also depend on the last log2(states) flipping bits that were sent. Each
    state then has 2^v candidates, at the same rate, and the selector finds a path through them.
    """

    bits: int = Param(ge=0, le=MAX_FLIPPING_BITS, doc="Flipping bits in each word (v).")
    scramble: bool = Param(False, doc="Add each candidate's data bits to a mask of its own.")
    states: int = Param(
        1, ge=1, le=MAX_STATES, doc="States of the trellis, a power of two. It implies `scramble`."
    )
    shaper: str | None = Param(None, doc="The shaper's name, if several lie downstream.")

    batched = True
    last_frame = "pad"

    def setup(self, data: BitsType) -> WordsType:
        shaper = self.context.downstream(BaseShaper, self.shaper)
        if shaper is None:
            raise GraphError("feeds no shaper. Connect it to one, such as ccdm or ess.")
        word_bits = shaper.word_length(self.bits)
        if self.states.bit_count() > 1:
            below = 1 << (self.states.bit_length() - 1)
            raise GraphError(
                f"cannot have {self.states} states, since a state is the last few flipping bits. "
                f"Use a power of two, such as {below} or {2 * below}.",
                param="states",
            )
        # Without flipping bits, no other state can be reached.
        states = self.states if self.bits else 1
        self._candidates = candidates = states << self.bits
        if self.bits and data.channels * candidates * word_bits > MAX_FRAME_BYTES:
            raise GraphError(
                f"would hold {candidates} candidates of {word_bits} bits for {data.channels} "
                f"channels at once, and the limit is {MAX_FRAME_BYTES >> 20} MiB. Use fewer "
                "flipping bits or states, or shorter words.",
                param="bits",
            )
        self._data_bits = word_bits - self.bits
        #: The masks, if the data have any, from `setup` on.
        self.scrambler: Scrambler | None = None
        if self.bits and (self.scramble or states > 1):
            self.scrambler = Scrambler(self.bits, states, self._data_bits)
        self.frame, self.produces = self._data_bits, word_bits
        return WordsType(
            channels=data.channels,
            channel=data.channel,
            transient=-(-data.transient // self._data_bits) * word_bits,
            candidates=candidates,
            states=states,
            length=word_bits,
        )

    def work(self, data: Bits) -> Words:
        masks = self.scrambler.masks if self.scrambler else None
        words = candidate_words(data.reshape(len(data), -1, self._data_bits), self.bits, masks)
        return words.reshape(len(data), self._candidates, -1)

    def report(self) -> Mapping[str, Any]:
        return {"candidates": self._candidates}
