"""Where each bit of a codeword sits among the symbols' labels, and the way back."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .code import Indices, LdpcCode
from .scramble import fixed_permutation


@dataclass(frozen=True)
class FecFrame:
    """The shortest run of whole symbols that holds whole codewords, in one channel."""

    n: int
    k: int
    #: Real dimensions of a symbol, over all polarizations, and the bits m of each.
    dimensions: int
    levels: int

    @property
    def symbols(self) -> int:
        return self.n // math.gcd(self.n, self.dimensions * self.levels)

    @property
    def codewords(self) -> int:
        return self.symbols * self.dimensions * self.levels // self.n

    @property
    def codeword_symbols(self) -> Fraction:
        return Fraction(self.symbols, self.codewords)

    @property
    def data_signs(self) -> int:
        """The signs that the parity leaves free."""
        return self.symbols * self.dimensions - self.codewords * (self.n - self.k)


class CodewordLayout:
    """The interleaver between a frame's labels (dimensions, levels, symbols) and its codewords.

    The labels, read symbol by symbol, then by dimension, then by level with the sign first, are
    cut into runs of n bits, a codeword each. In a run, the parity takes evenly spaced signs and
    the information takes the other places. Both are in pseudo-random order, so that every level
    gets its share of the bits of each degree.
    """

    def __init__(self, code: LdpcCode, dimensions: int, levels: int) -> None:
        self.frame = FecFrame(code.n, code.k, dimensions, levels)
        if self.frame.data_signs < 0:
            raise ValueError(f"the parity of a rate-{code.rate} code does not fit on the signs.")
        self.shape = (dimensions, levels, self.frame.symbols)
        in_time_order = np.arange(math.prod(self.shape)).reshape(self.shape).transpose(2, 0, 1)
        places = in_time_order.ravel()
        times = np.stack([_times(code, levels, word) for word in range(self.frame.codewords)])

        #: For each bit of each codeword, its index in the flattened labels.
        self.places: Indices = places[times]
        self.information_places: Indices = self.places[:, code.information_bits]
        self.parity_places: Indices = self.places[:, code.parity_bits]
        #: The same for the data signs, in the order in which they are sent.
        information_times = np.sort(times[:, code.information_bits], axis=None)
        data_sign_times = information_times[information_times % levels == 0]
        self.data_sign_places: Indices = places[data_sign_times]
        #: The codeword of the frame that holds each data sign.
        self.data_sign_codewords: Indices = data_sign_times // code.n

    def to_codewords(self, labels: NDArray[Any]) -> NDArray[Any]:
        """Bits or LLRs (..., dimensions, levels, symbols) as (..., codewords, n)."""
        return labels.reshape(*labels.shape[:-3], self.places.size).take(self.places, axis=-1)

    def to_labels(self, codewords: NDArray[Any]) -> NDArray[Any]:
        """The inverse of `to_codewords`."""
        labels = np.empty((*codewords.shape[:-2], self.places.size), codewords.dtype)
        labels[..., self.places] = codewords
        return labels.reshape(*codewords.shape[:-2], *self.shape)


def _times(code: LdpcCode, levels: int, word: int) -> Indices:
    """For each bit of a frame's codeword, its count among the frame's bits in time order."""
    run = np.arange(word * code.n, (word + 1) * code.n)
    signs = np.flatnonzero(run % levels == 0)
    parity_count = code.n - code.k
    is_parity = np.zeros(code.n, bool)
    is_parity[signs[np.arange(parity_count) * len(signs) // parity_count]] = True

    # In their own order, neighbouring parity bits would be alike where amplitude bits are biased,
    # which colours the spectrum, and a burst of noise would hit the accumulator in one place.
    times = np.empty(code.n, np.int64)
    times[code.parity_bits] = run[is_parity][fixed_permutation("parity", parity_count)]
    times[code.information_bits] = run[~is_parity][fixed_permutation("information", code.k)]
    return times
