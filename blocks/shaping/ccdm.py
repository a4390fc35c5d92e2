"""Constant-composition distribution matching."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .code import Bytes, Flags, ShapingCode, require_bits
from .composition import flattest_composition, least_energy_composition, permutation_count
from .limbs import bits_to_integers, bits_to_limbs, integers_to_bits


class CcdmCode(ShapingCode):
    """Permutations of the lowest-energy composition that has at least 2^k of them.

    Of the N permutations in lexicographic order, word u takes number floor(u N / 2^k), so the
    words spread evenly over all of them. `composition` counts the amplitudes 1, 3, 5...

    >>> CcdmCode(qam=16, length=4, bits=2).encode([[0, 0], [1, 1]]).tolist()
    [[1, 1, 1, 3], [3, 1, 1, 1]]
    """

    def __init__(self, qam: int, length: int, bits: int) -> None:
        super().__init__(qam, length, bits)
        most = permutation_count(flattest_composition(self.levels, self.length))
        require_bits(qam, length, bits, most.bit_length() - 1, "in a constant composition ")
        self.composition = tuple(least_energy_composition(self.levels, self.length, self.bits))
        self._permutations = permutation_count(self.composition)

    @property
    def distribution(self) -> NDArray[np.float64]:
        return np.array(self.composition) / self.length

    @property
    def _seconds_per_amplitude(self) -> float:
        return 1e-9 * (5 + self.bits / 200)

    def sequence(self, index: int) -> list[int]:
        self._require_index(index)
        rank = int(index) * self._permutations >> self.bits
        left, permutations = list(self.composition), self._permutations
        amplitudes = []
        for remaining in range(self.length, 0, -1):
            level = 0
            while rank >= (branch := permutations * left[level] // remaining):
                rank -= branch
                level += 1
            amplitudes.append(2 * level + 1)
            left[level] -= 1
            permutations = branch
        return amplitudes

    def index(self, sequence: Sequence[int]) -> int | None:
        if not self._could_be_sequence(sequence):
            return None
        left, permutations = list(self.composition), self._permutations
        rank = 0
        for position, amplitude in enumerate(sequence):
            level, remaining = int(amplitude) // 2, self.length - position
            if left[level] == 0:
                return None
            rank += permutations * sum(left[:level]) // remaining
            permutations = permutations * left[level] // remaining
            left[level] -= 1
        return self._index_of_rank(rank)

    def _index_of_rank(self, rank: int) -> int | None:
        # The first word that reaches this rank, unless it overshoots to the next.
        negated, overshoot = divmod(-rank << self.bits, self._permutations)
        return None if overshoot >> self.bits else -negated

    def _encode_batch(self, words: Bytes) -> Bytes:
        from . import ccdm_kernels

        counts, permutations, groups = self._kernel_tables
        ranks = ccdm_kernels.spread(bits_to_limbs(words, 64), self.bits, permutations)
        amplitudes = np.empty((len(words), self.length), np.uint8)
        proven = np.ones(len(words), np.bool_)
        ccdm_kernels.unrank(ranks, counts, permutations, groups, amplitudes, proven)
        if not proven.all():
            indices = bits_to_integers(words[~proven])
            amplitudes[~proven] = [self.sequence(index) for index in indices]
        return amplitudes

    def _decode_batch(self, sequences: Bytes) -> tuple[Bytes, Flags]:
        from . import ccdm_kernels

        counts, permutations, groups = self._kernel_tables
        later = np.tile(permutations, (len(sequences), 1))
        valid = np.ones(len(sequences), np.bool_)
        ccdm_kernels.subtract_ranks(sequences, counts, permutations, groups, later, valid)
        indices = [0] * len(sequences)
        for row in np.flatnonzero(valid):
            rank = self._permutations - int.from_bytes(later[row].astype("<u8").data, "little")
            index = self._index_of_rank(rank)
            indices[row], valid[row] = index or 0, index is not None
        return integers_to_bits(indices, self.bits), valid

    @cached_property
    def _kernel_tables(self) -> tuple[NDArray[np.int64], NDArray[np.uint64], NDArray[np.uint64]]:
        counts = np.trim_zeros(np.array(self.composition), "b")
        # The kernels read one zero limb above the number.
        limbs = -(-self._permutations.bit_length() // 64) + 1
        permutations = np.frombuffer(self._permutations.to_bytes(8 * limbs, "little"), "<u8")
        return counts, permutations.astype(np.uint64), _position_groups(self.length)


def _position_groups(length: int) -> NDArray[np.uint64]:
    """Runs of positions whose denominator, the product of the lengths left, fits one limb.

    A row holds the run's end, the denominator's count of factors 2, its odd part, and that
    part's inverse modulo 2^64.
    """
    groups = []
    position = 0
    while position < length:
        denominator = 1
        while position < length and denominator * (length - position) < 1 << 63:
            denominator *= length - position
            position += 1
        twos = (denominator & -denominator).bit_length() - 1
        odd = denominator >> twos
        groups.append((position, twos, odd, pow(odd, -1, 1 << 64)))
    return np.array(groups, np.uint64)
