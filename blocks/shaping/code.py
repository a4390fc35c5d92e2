"""What all shaping codes share: a one-to-one map from words of bits to amplitude sequences."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowpas import GraphError
from flowpas.parallel import parallel_map, thread_count

from .alphabet import entropy, is_amplitude, level_count

MAX_LENGTH = 10_000
# A batch is long enough to repay a thread, and short enough for the cache and for Ctrl-C.
LEAST_BATCH_AMPLITUDES = 1 << 14
MOST_BATCH_AMPLITUDES = 1 << 18
BATCH_WORD_MULTIPLE = 32

Bytes = NDArray[np.uint8]
Flags = NDArray[np.bool_]


class ShapingCode(ABC):
    """Maps each word of `bits` bits (k) to its own sequence of `length` amplitudes (l).

    `sequence` and `index` are the map and its inverse in Python integers. `encode` and `decode`
    give the same results on arrays.
    """

    def __init__(self, qam: int, length: int, bits: int) -> None:
        self.qam = int(qam)
        self.levels = level_count(qam)
        self.length = int(length)
        self.bits = int(bits)
        if length != self.length or not 1 <= length <= MAX_LENGTH:
            message = f"cannot shape blocks of {length} amplitudes. Choose 1 to {MAX_LENGTH}."
            raise GraphError(message, param="length")
        if bits != self.bits or bits < 1:
            message = f"a word cannot have {bits} bits. Give a whole number from 1 up."
            raise GraphError(message, param="rate")
        require_bits(self.qam, self.length, self.bits)

    @property
    @abstractmethod
    def distribution(self) -> NDArray[np.float64]:
        """The probabilities of the amplitudes 1, 3, 5... over the 2^k sequences in use."""

    @abstractmethod
    def sequence(self, index: int) -> list[int]:
        """The amplitudes of the word `index`, for 0 <= index < 2^k."""

    @abstractmethod
    def index(self, sequence: Sequence[int]) -> int | None:
        """The word that gives `sequence`, or None if no word does."""

    @property
    @abstractmethod
    def _seconds_per_amplitude(self) -> float:
        """A rough cost of `encode`."""

    @property
    def _table_bytes(self) -> int:
        return 0

    def rate_loss(self, flipping_bits: int = 0) -> float:
        """H(A) - (k - v) / l, in bits per amplitude."""
        return entropy(self.distribution) - (self.bits - flipping_bits) / self.length

    def encode(self, bits: ArrayLike) -> Bytes:
        """Words (..., k), most significant bit first, to amplitudes (..., l)."""
        given = _with_last_axis(bits, self.bits, "bits")
        words = given.reshape(-1, self.bits)
        if not _only_bits(words):
            raise GraphError("a word holds values other than 0 and 1. Give one bit per item.")
        words = words.astype(np.uint8, copy=False)
        amplitudes = np.empty((len(words), self.length), np.uint8)

        def encode_batch(rows: slice) -> None:
            amplitudes[rows] = self._encode_batch(words[rows])

        self._in_batches(encode_batch, len(words))
        return amplitudes.reshape(*given.shape[:-1], self.length)

    def decode(self, amplitudes: ArrayLike) -> tuple[Bytes, Flags]:
        """Amplitudes (..., l) to words (..., k), and whether each sequence is valid (...).

        A sequence that no word gives is flagged False, and its word is all zeros.
        """
        given = _with_last_axis(amplitudes, self.length, "amplitudes")
        sequences = given.reshape(-1, self.length)
        words = np.empty((len(sequences), self.bits), np.uint8)
        valid = np.empty(len(sequences), np.bool_)

        def decode_batch(rows: slice) -> None:
            in_alphabet = is_amplitude(sequences[rows], self.levels)
            cleaned = np.where(in_alphabet, sequences[rows], 1).astype(np.uint8, order="C")
            words[rows], valid[rows] = self._decode_batch(cleaned)
            valid[rows] &= in_alphabet.all(axis=1)

        self._in_batches(decode_batch, len(sequences))
        words[~valid] = 0
        return words.reshape(*given.shape[:-1], self.bits), valid.reshape(given.shape[:-1])

    @abstractmethod
    def _encode_batch(self, words: Bytes) -> Bytes: ...

    @abstractmethod
    def _decode_batch(self, sequences: Bytes) -> tuple[Bytes, Flags]: ...

    def _in_batches(self, function: Callable[[slice], None], count: int) -> None:
        share = count * self.length / thread_count()
        rounds = max(1, math.ceil(share / MOST_BATCH_AMPLITUDES))
        words = max(share / rounds, LEAST_BATCH_AMPLITUDES) / self.length
        size = BATCH_WORD_MULTIPLE * math.ceil(words / BATCH_WORD_MULTIPLE)
        parallel_map(function, [slice(start, start + size) for start in range(0, count, size)])

    def _require_index(self, index: int) -> None:
        if index < 0 or index >> self.bits:
            raise GraphError(f"the index is no word of {self.bits} bits. Keep it in [0, 2^k).")

    def _could_be_sequence(self, sequence: Sequence[int]) -> bool:
        alphabet = range(1, 2 * self.levels, 2)
        return len(sequence) == self.length and all(value in alphabet for value in sequence)


def require_bits(qam: int, length: int, bits: int, most: int | None = None, how: str = "") -> None:
    """Refuse words of more than `most` bits, which by default is what unshaped amplitudes carry."""
    if most is None:
        most = length * (level_count(qam).bit_length() - 1)
    if bits > most:
        raise GraphError(
            f"cannot reach the rate: {length} amplitudes of {qam}-QAM {how}carry at most {most} "
            f"bits ({most / length:.4g} each), and a word with any flipping bits has {bits}. "
            "Lower the rate, or raise qam.",
            param="rate",
        )


def _only_bits(words: NDArray[np.generic]) -> bool:
    if words.dtype == np.uint8:
        return bool(words.view(np.uint8).max(initial=0) <= 1)
    return bool(((words == 0) | (words == 1)).all())


def _with_last_axis(values: ArrayLike, size: int, name: str) -> NDArray[np.generic]:
    array = np.asarray(values)
    if array.shape[-1:] != (size,):
        raise GraphError(
            f"expected {size} {name} along the last axis, not an array of shape {array.shape}. "
            f"Reshape it to (..., {size})."
        )
    return array
