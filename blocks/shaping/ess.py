"""Enumerative sphere shaping, with or without a bound on the fourth powers."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError

from ..common import stored
from .bounds import LIMB_BITS, Sphere, least_energy, least_fourth, tighten_energy, tighten_fourth
from .code import Bytes, Flags, ShapingCode
from .limbs import bits_to_limbs, limbs_to_bits
from .trellis import Trellis

# Smaller tables are built about as quickly as a file is written.
STORED_TABLE_ITEMS = 1 << 19
_SEARCH_SOURCES = tuple(
    Path(__file__).with_name(f"{name}.py") for name in ("alphabet", "bounds", "ess", "trellis")
)


class SphereCode(ShapingCode):
    """The first 2^k sequences of a sphere, in lexicographic order.

    `energy_bound` is the bound on the sum of a^2. The search's results are cached, so the
    trellis of a known code is built only when the first word is shaped.
    """

    def __init__(self, qam: int, length: int, bits: int, *given_bounds: int | None) -> None:
        super().__init__(qam, length, bits)
        key = repr((type(self).__name__, self.qam, self.length, self.bits, given_bounds))
        if known := stored.load(key, _SEARCH_SOURCES):
            energy, fourth, self._size_bits, *self._occurrences = known
            self._sphere = Sphere(self.levels, self.length, energy, None if fourth < 0 else fourth)
        else:
            self._design(given_bounds)
            self._store(key)
        self.energy_bound = self.length + 8 * self._sphere.energy

    @abstractmethod
    def _find_sphere(self, *given_bounds: int | None) -> Sphere: ...

    def _design(self, given_bounds: tuple[int | None, ...]) -> None:
        sphere = self._sphere = self._find_sphere(*given_bounds)
        sphere.require_room(self.bits)
        self._size_bits = int(sphere.endings().sum()).bit_length()
        sphere.require_room(self._size_bits)
        self._occurrences = self._trellis.occurrences(1 << self.bits)

    def _store(self, key: str) -> None:
        sphere = self._sphere
        if sphere.table_items(self._size_bits) >= STORED_TABLE_ITEMS:
            fourth = -1 if sphere.fourth is None else sphere.fourth
            found = [sphere.energy, fourth, self._size_bits, *self._occurrences]
            stored.save(key, _SEARCH_SOURCES, found)

    def _within_energy(self, smallest: Sphere, energy_bound: int) -> Sphere:
        self._require_bound("energy_bound", energy_bound, self.length + 8 * smallest.energy)
        largest = self.length * (2 * self.levels - 1) ** 2
        return replace(smallest, energy=(int(min(energy_bound, largest)) - self.length) // 8)

    def _require_bound(self, param: str, given: int, least: int) -> None:
        if not given >= least:
            raise GraphError(
                f"{param} {given} leaves fewer than the 2^{self.bits} sequences that the rate and "
                f"any flipping bits need. Raise it to at least {least}, or leave it out.",
                param=param,
            )

    @cached_property
    def _trellis(self) -> Trellis:
        return Trellis(self._sphere, self._size_bits)

    @property
    def distribution(self) -> NDArray[np.float64]:
        return np.array([count / (self.length << self.bits) for count in self._occurrences])

    @property
    def _seconds_per_amplitude(self) -> float:
        return 1e-9 * (4 + self.levels * self.bits / 100)

    @property
    def _table_bytes(self) -> int:
        return 8 * self._sphere.table_items(self._size_bits)

    def sequence(self, index: int) -> list[int]:
        self._require_index(index)
        return [2 * level + 1 for level in self._trellis.path(int(index))]

    def index(self, sequence: Sequence[int]) -> int | None:
        if not self._could_be_sequence(sequence):
            return None
        index = self._trellis.index([int(amplitude) // 2 for amplitude in sequence])
        return None if index is None or index >> self.bits else index

    def _in_batches(self, function: Callable[[slice], None], count: int) -> None:
        # Built here, so that the threads do not each build their own.
        self._kernel_tables  # noqa: B018
        super()._in_batches(function, count)

    def _encode_batch(self, words: Bytes) -> Bytes:
        from .trellis_kernels import walk

        indices = bits_to_limbs(words, LIMB_BITS).view(np.int64)
        amplitudes = np.empty((len(words), self.length), np.uint8)
        walk(indices, *self._kernel_tables, amplitudes)
        return amplitudes

    def _decode_batch(self, sequences: Bytes) -> tuple[Bytes, Flags]:
        from .trellis_kernels import add_lower_branches

        valid = self._is_inside(np.square(sequences, dtype=np.int32))
        # The kernel follows each sequence through the table, so none may leave it.
        inside = np.where(valid[:, None], sequences, np.uint8(1))
        indices = np.zeros((len(sequences), self._trellis.sizes[0]), np.int64)
        add_lower_branches(inside, *self._kernel_tables, indices)
        bits = limbs_to_bits(indices.view(np.uint64), LIMB_BITS)
        return bits[:, -self.bits :], valid & ~bits[:, : -self.bits].any(axis=1)

    def _is_inside(self, squares: NDArray[np.int32]) -> Flags:
        inside = squares.sum(axis=1) <= self.energy_bound
        if self._sphere.fourth is not None:
            fourth_powers = np.square(squares).sum(axis=1, dtype=np.int64)
            inside &= fourth_powers <= self.length + 16 * self._sphere.fourth
        return inside

    @cached_property
    def _kernel_tables(self) -> tuple[Any, Any, Any, int, Any]:
        trellis = self._trellis
        steps = np.array([row * trellis.columns + column for row, column in trellis.steps])
        return trellis.table, trellis.starts, trellis.sizes, trellis.rows * trellis.columns, steps


class EssCode(SphereCode):
    """The first 2^k sequences, in lexicographic order, whose sum of a^2 is within a bound.

    `energy_bound` defaults to the least that holds 2^k sequences.

    >>> EssCode(qam=64, length=108, bits=162).energy_bound
    860
    """

    def __init__(self, qam: int, length: int, bits: int, energy_bound: int | None = None) -> None:
        super().__init__(qam, length, bits, energy_bound)

    def _find_sphere(self, *given_bounds: int | None) -> Sphere:
        (energy_bound,) = given_bounds
        smallest = least_energy(self.levels, self.length, self.bits)
        return smallest if energy_bound is None else self._within_energy(smallest, energy_bound)


class KessCode(SphereCode):
    """ESS that also keeps the sum of a^4 within `fourth_power_bound`.

    A bound that is left out is the least that holds 2^k sequences under the other. With both
    left out, the fourth-power bound is chosen first, with the energy free.

    >>> KessCode(qam=64, length=108, bits=162).fourth_power_bound
    16556
    """

    def __init__(
        self,
        qam: int,
        length: int,
        bits: int,
        energy_bound: int | None = None,
        fourth_power_bound: int | None = None,
    ) -> None:
        super().__init__(qam, length, bits, energy_bound, fourth_power_bound)
        assert self._sphere.fourth is not None
        self.fourth_power_bound = self.length + 16 * self._sphere.fourth

    def _find_sphere(self, *given_bounds: int | None) -> Sphere:
        energy_bound, fourth_power_bound = given_bounds
        sphere = least_energy(self.levels, self.length, self.bits)
        fourth = least_fourth(sphere, self.bits)
        if energy_bound is not None:
            trial = replace(self._within_energy(sphere, energy_bound), fourth=fourth)
            sphere = tighten_fourth(trial, self.bits)
            assert sphere.fourth is not None
            fourth = sphere.fourth
        if fourth_power_bound is not None:
            least = self.length + 16 * fourth
            self._require_bound("fourth_power_bound", fourth_power_bound, least)
            largest = self.length * (2 * self.levels - 1) ** 4
            fourth = (int(min(fourth_power_bound, largest)) - self.length) // 16
        if energy_bound is None:
            return tighten_energy(sphere, fourth, self.bits)
        return replace(sphere, fourth=fourth)
