"""A lone block of symbols after dispersion, and the EDI of its power, at two samples a symbol."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowpas import GraphError

from ..common.pulse import rrc_spectrum
from .candidates import symbol_energies

#: The most symbols that a dispersed block may cover.
MAX_EXTENT = 1 << 16


@dataclass(frozen=True)
class Places:
    """Places along a link at which a block fits the same circular grid."""

    weights: NDArray[np.float64]
    #: The pulse's spectrum, and the block's mean power for symbols of unit energy: (places, grid).
    responses: NDArray[np.complex128]
    profiles: NDArray[np.float64]


@dataclass(frozen=True)
class DispersedBlock:
    """`length` symbols, dealt in turn to `rows` sequences whose powers add."""

    length: int
    rows: int
    #: In samples.
    window: int
    rolloff: float
    #: beta2 z / T^2 at each place, and the place's weight.
    dispersions: NDArray[np.float64]
    weights: NDArray[np.float64]

    def __post_init__(self) -> None:
        if not (widest := self._extents().max()) <= MAX_EXTENT:
            raise GraphError(
                f"would follow a block that dispersion spreads over {widest:,.0f} symbols, and "
                f"the limit is {MAX_EXTENT:,}. Use shorter blocks or less dispersion."
            )

    @property
    def norm(self) -> float:
        """What divides the squared sums of samples, besides the mean energy."""
        return 4 * self.window * self.length / self.rows

    def grids(self) -> NDArray[np.int64]:
        """The samples at each place: a power of two that holds the block and its spread."""
        return 2 << np.ceil(np.log2(self._extents())).astype(np.int64)

    def places(self) -> list[Places]:
        grids = self.grids()
        return [self._places_on(int(grid), grids == grid) for grid in np.unique(grids)]

    def edi(self, symbols: NDArray[np.number]) -> NDArray[np.float64]:
        """Of symbols (..., polarizations, length)."""
        energy = symbol_energies(symbols).sum(axis=-2).mean(axis=-1)
        total = np.zeros_like(energy)
        for places in self.places():
            spectra = np.fft.fft(self._impulses(symbols, places.responses.shape[-1]))
            tables = zip(places.weights, places.responses, places.profiles, strict=True)
            for weight, response, profile in tables:
                power = np.sum(abs(np.fft.ifft(spectra * response)) ** 2, axis=(-3, -2))
                excess = power - energy[..., None] * profile
                sums = sum(np.roll(excess, lag, axis=-1) for lag in range(self.window))
                total += weight * np.sum(np.square(sums), axis=-1)
        return np.divide(total, self.norm * energy, out=np.zeros_like(total), where=energy != 0)

    def _extents(self) -> NDArray[np.float64]:
        return math.ceil(self.length / self.rows) + self.window / 2 + spread(self.dispersions)

    def _impulses(self, symbols: NDArray[np.number], grid: int) -> NDArray[np.complex128]:
        """Symbols (..., length) among zeros: (..., rows, grid)."""
        instants, rows = np.divmod(np.arange(self.length), self.rows)
        impulses = np.zeros((*symbols.shape[:-1], self.rows, grid), np.complex128)
        impulses[..., rows, 2 * instants] = symbols
        return impulses

    def _places_on(self, grid: int, which: NDArray[np.bool_]) -> Places:
        frequency = 2 * np.fft.fftfreq(grid)
        phases = np.outer(self.dispersions[which], (2 * np.pi * frequency) ** 2 / 2)
        responses = 2 * rrc_spectrum(frequency, self.rolloff) * np.exp(1j * phases)
        intensities = abs(np.fft.ifft(responses)) ** 2
        occupied = self._impulses(np.ones(self.length), grid).sum(axis=0)
        profiles = np.fft.ifft(np.fft.fft(intensities) * np.fft.fft(occupied)).real
        return Places(self.weights[which] / self.weights.sum(), responses, profiles)


def spread(dispersions: NDArray[np.float64]) -> NDArray[np.float64]:
    """The symbols that a pulse covers after beta2 z / T^2."""
    return 2 * np.pi * abs(dispersions)


def dispersed_edi_metric(
    symbols: ArrayLike,
    dispersions: ArrayLike,
    weights: ArrayLike | None = None,
    window: int = 2,
    rolloff: float = 0.1,
) -> NDArray[np.float64]:
    """The EDI of symbols (..., polarizations, n) after dispersion, averaged over places: (...).

    `dispersions` has beta2 z / T^2 for each place. By default the places weigh the same.

    >>> even, bunched = [[1, 3, 1, 3, 1, 3]], [[1, 1, 1, 3, 3, 3]]
    >>> int(dispersed_edi_metric([even, bunched], [0.0, -0.1]).argmin())
    0
    """
    points, places = np.asarray(symbols), np.atleast_1d(np.asarray(dispersions, np.float64))
    shares = np.ones_like(places) if weights is None else np.atleast_1d(weights).astype(np.float64)
    are_weights = (shares >= 0).all() and 0 < shares.sum() < math.inf
    if places.ndim > 1 or shares.shape != places.shape or not are_weights:
        raise GraphError("needs a list of dispersions, and a positive weight for each.")
    if window < 1:
        raise GraphError(f"needs a window of at least 1, not {window}.")
    length = symbol_energies(points).shape[-1]
    return DispersedBlock(length, 1, 2 * window, rolloff, places, shares).edi(points)
