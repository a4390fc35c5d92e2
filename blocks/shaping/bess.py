"""Band-trellis enumerative sphere shaping."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError

from .band import Band, BandTrellis, Integers
from .bounds import Sphere, least_energy
from .code import Flags
from .ess import SphereCode
from .trellis import Trellis

#: The default band, in mean energies of an amplitude under plain ESS.
DEFAULT_BAND = 7


class BessCode(SphereCode):
    """ESS whose running sum of a^2 stays within `band` of the line from zero to the bound.

    After n amplitudes, |sum of a^2 - n energy_bound / length| <= band, and the whole sum is at
    most `energy_bound`. By default that is the least sum of a block that leaves 2^k sequences.
    `band` defaults to seven times plain ESS's bound over the length, doubled until it does.

    >>> BessCode(qam=16, length=4, bits=2, band=6).encode([[0, 0], [1, 1]]).tolist()
    [[1, 1, 1, 3], [3, 1, 1, 1]]
    """

    def __init__(
        self,
        qam: int,
        length: int,
        bits: int,
        energy_bound: int | None = None,
        band: int | None = None,
    ) -> None:
        for name, value in (("energy_bound", energy_bound), ("band", band)):
            if value is not None and not (value >= 1 and value % 1 == 0):
                raise GraphError(f"needs a whole {name} from 1 up, not {value}.", param=name)
        super().__init__(qam, length, bits, energy_bound, band)
        self.energy_bound = self._energy_bound

    def _store(self, key: str) -> None:
        """Nothing: a band's few nodes are quickly counted again."""

    def _find_sphere(self, *given_bounds: int | None) -> Sphere:
        energy_bound, band = given_bounds
        smallest = least_energy(self.levels, self.length, self.bits)
        largest = self.length * (2 * self.levels - 1) ** 2
        if energy_bound is not None:
            self._require_bound("energy_bound", energy_bound, self.length + 8 * smallest.energy)
            if energy_bound > largest:
                raise GraphError(
                    f"energy_bound {energy_bound} is above any block's sum of a^2. Lower it to at "
                    f"most {largest}, or leave it out.",
                    param="energy_bound",
                )
        mean_energy = 1 + 8 * smallest.energy / self.length
        self.band = int(band or round(DEFAULT_BAND * mean_energy))
        while True:
            self._band = Band(self.levels, self.length, min(self.band, largest))
            if bound := self._bound_that_holds(smallest, energy_bound):
                self._energy_bound = bound
                return replace(smallest, energy=(bound - self.length) // 8)
            if band is not None:
                raise self._too_few(energy_bound)
            self.band *= 2

    def _bound_that_holds(self, smallest: Sphere, given: int | None) -> int | None:
        if given is None:
            return self._band.least_bound(smallest, self.bits)
        self._band.require_room(int(given))
        return int(given) if self._band.size(int(given)) >> self.bits else None

    def _too_few(self, energy_bound: int | None) -> GraphError:
        where = "any energy bound" if energy_bound is None else f"energy_bound {energy_bound}"
        cure = "it" if energy_bound is None else "either"
        return GraphError(
            f"band {self.band} leaves fewer than the 2^{self.bits} sequences that the rate and any "
            f"flipping bits need, at {where}. Widen the band, or leave {cure} out.",
            param="band",
        )

    @cached_property
    def _rows(self) -> tuple[Integers, Integers]:
        return self._band.rows(self._energy_bound)

    @cached_property
    def _trellis(self) -> Trellis:
        return BandTrellis(self._sphere, self._size_bits, *self._rows)

    def _is_inside(self, squares: NDArray[np.int32]) -> Flags:
        rows = np.cumsum(squares >> 3, axis=1, dtype=np.int32)
        lowest, highest = self._rows
        return np.asarray(((lowest[1:] <= rows) & (rows <= highest[1:])).all(axis=1))
