"""The points that symbols take, their labels, and how often."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import formats
from .errors import GraphError

MAX_POINTS = 1 << 14
#: Points nearer than this, at unit energy, are one point in single precision.
LEAST_DISTANCE = 1e-6
#: Room for probabilities that were printed with few digits.
SUM_TOLERANCE = 0.005
# Energies nearer than this are one ring, printed with few digits.
_RING_WIDTH = 1e-3


@dataclass(frozen=True)
class Geometry:
    """Points at any scale, in the order of their labels, each with a value a polarization."""

    name: str
    points: tuple[tuple[complex, ...], ...]


@dataclass(frozen=True)
class Constellation:
    """Labelled points in two or four dimensions, with their probabilities.

    `named` and `from_points` make any format, and `points`, `labels` and `priors` describe it.
    The plain constructor makes square QAM whose real dimensions take the values ±1, ±3, ...
    times `scale`. Only that has amplitudes.

    >>> cross = Constellation.named("32qam")
    >>> cross.points.shape, cross.bits, round(cross.moment(4), 2)
    ((32, 1), 5, 1.31)
    """

    #: The number of points.
    qam: int
    #: Of each amplitude 1, 3, 5, ..., before any selection. With a `geometry`, of each point.
    probabilities: tuple[float, ...]
    #: Information bits per amplitude, (k - v) / l. Two dimensions carry 2 (1 + rate).
    rate: float
    #: Symbols from one pilot to the next, the first being one, while the stream holds pilots.
    pilot_spacing: int | None = None
    #: The share of the transmitted symbols that are not pilots.
    data_share: float = 1.0
    #: The points of any format but square QAM.
    geometry: Geometry | None = None
    #: Which set of sequences the pilots come from. Transmitters that share a fiber differ in it.
    pilot_set: int = 0

    @classmethod
    def uniform(cls, qam: int) -> Self:
        levels = math.isqrt(qam) // 2
        return cls(qam, (1 / levels,) * levels, math.log2(levels))

    @classmethod
    def named(cls, name: str) -> Self:
        """A uniform format, such as `qpsk`, `8psk`, `8qam`, `32qam` or `64qam`."""
        size, family = formats.size_and_family(name)
        if family == "psk":
            return cls.from_points(formats.psk(size), name=f"{size}-PSK")
        if math.isqrt(size) ** 2 == size:
            return cls.uniform(size)
        points = formats.star() if size == 8 else formats.cross(size)
        return cls.from_points(points, name=f"{size}-QAM")

    @classmethod
    def from_points(
        cls, points: ArrayLike, probabilities: ArrayLike | None = None, name: str | None = None
    ) -> Self:
        """Complex points at any scale: (size,), or (size, 2) in 4D. Point k has the label k."""
        table = np.asarray(points, complex)
        table = table[:, None] if table.ndim == 1 else table
        if table.ndim != 2 or table.shape[1] not in (1, 2) or not np.isfinite(table).all():
            raise GraphError("needs finite complex points of the shape (size,) or (size, 2).")
        size = len(table)
        if not 2 <= size <= MAX_POINTS or size.bit_count() != 1:
            raise GraphError(f"needs a power of two of points up to {MAX_POINTS:,}, not {size:,}.")
        priors = np.asarray([1 / size] * size if probabilities is None else probabilities, float)
        if priors.shape != (size,) or priors.min() < 0 or not abs(priors.sum() - 1) < SUM_TOLERANCE:
            raise GraphError(f"needs {size} probabilities that sum to 1, one for each point.")
        if np.count_nonzero(priors) < 2:
            raise GraphError("needs at least two points whose probability is above 0.")
        if twins := coinciding(table, priors):
            raise GraphError(f"cannot tell the points {twins[0]} and {twins[1]} apart.")
        name = name or f"{size} points in {2 * table.shape[1]}D"
        geometry = Geometry(name, tuple(map(tuple, table.tolist())))
        return cls(size, (), 0, geometry=geometry).with_probabilities(priors / priors.sum())

    def shaped(self, entropy: float) -> Self:
        """With Maxwell-Boltzmann probabilities of this `symbol_entropy`, and no rate loss."""
        energies = np.sum(abs(self.points) ** 2, axis=1)
        excess = (energies - energies.min()) / energies.mean()
        excess[excess < _RING_WIDTH] = 0
        pairs = self.dimensions // 2
        least, most = math.log2(np.sum(excess == 0)) / pairs, self.bits / pairs
        if not least <= entropy <= most or entropy <= 0:
            span = f"from {least:g} to {most:g}" if least < most else f"only {most:g}"
            raise GraphError(
                f"cannot give {self.name} an entropy of {entropy:g}. With Maxwell-Boltzmann "
                f"probabilities it has {span} bit per two dimensions.",
                param="entropy",
            )
        if self.is_square:
            amplitudes = _maxwell_boltzmann((self.amplitudes**2 - 1) / 8, entropy / 2 - 1)
            return self.with_probabilities(amplitudes)
        return self.with_probabilities(_maxwell_boltzmann(excess, entropy * pairs))

    def with_probabilities(self, probabilities: ArrayLike) -> Self:
        """The same points with other `probabilities`, and no rate loss."""
        shares = tuple(np.asarray(probabilities, float).tolist())
        changed = dataclasses.replace(self, probabilities=shares)
        return dataclasses.replace(changed, rate=changed.entropy)

    @property
    def is_square(self) -> bool:
        """Whether it is square QAM whose real dimensions are independent and Gray labelled."""
        return self.geometry is None

    @property
    def name(self) -> str:
        return self.geometry.name if self.geometry else f"{self.qam}-QAM"

    @property
    def dimensions(self) -> int:
        """2, or 4 where a point spans both polarizations."""
        return 2 * len(self.geometry.points[0]) if self.geometry else 2

    @property
    def bits(self) -> int:
        """In the label of a point."""
        return self.qam.bit_length() - 1

    @cached_property
    def points(self) -> NDArray[np.complex128]:
        """(size, dimensions / 2), as streams hold them: at a mean energy of 1 a polarization."""
        if self.geometry:
            return _read_only(_at_unit_energy(np.array(self.geometry.points), self.priors))
        side = math.isqrt(self.qam)
        return _read_only(formats.rectangle(side, side)[:, None] * self.scale)

    @cached_property
    def labels(self) -> NDArray[np.uint8]:
        """(size, bits). The label of point k is k in binary."""
        shifts = np.arange(self.bits)[::-1]
        return _read_only((np.arange(self.qam)[:, None] >> shifts & 1).astype(np.uint8))

    @cached_property
    def priors(self) -> NDArray[np.float64]:
        """The probability of each point."""
        shares = np.array(self.probabilities, float)
        if self.geometry:
            return _read_only(shares)
        side = math.isqrt(self.qam)
        grid = formats.rectangle(side, side)
        i, q = abs(grid.real).astype(int) // 2, abs(grid.imag).astype(int) // 2
        return _read_only(shares[i] * shares[q] / 4)

    @property
    def symbol_entropy(self) -> float:
        """Bits per two dimensions."""
        return 2 * (1 + self.entropy)

    @cached_property
    def spacing(self) -> float:
        """The median distance from a point to its nearest neighbour."""
        return float(np.median(self._tree.query(_coordinates(self.points), k=2)[0][:, 1]))

    def moment(self, order: int) -> float:
        """E|x|^order of one polarization, averaged over both in 4D. It is 1 for the order 2."""
        return float(self.priors @ np.mean(abs(self.points) ** order, axis=1))

    def nearest(self, symbols: ArrayLike) -> NDArray[np.intp]:
        """The index of the point nearest each symbol. In 4D, (..., 2, n) gives (..., 1, n)."""
        values = np.asarray(symbols)
        if self.dimensions == 2:
            return _nearest(self._tree, values[..., None])
        if values.shape[-2:-1] != (2,):
            raise GraphError(f"needs two polarizations for {self.name}, which is in 4D.")
        return _nearest(self._tree, np.swapaxes(values, -1, -2))[..., None, :]

    def symbols(self, indices: ArrayLike) -> NDArray[np.complex64]:
        """The points of these indices, as a stream holds them. It undoes `nearest`."""
        values = self.points.astype(np.complex64)[np.asarray(indices)]
        if self.dimensions == 2:
            return values[..., 0]
        values = values[..., 0, :, :] if values.ndim > 2 else values
        return np.ascontiguousarray(np.swapaxes(values, -1, -2))

    @property
    def bits_per_dimension(self) -> int:
        """The paper's m: the amplitude bits and the sign."""
        self._need_square()
        return self.bits // 2

    @property
    def amplitudes(self) -> NDArray[np.int64]:
        self._need_square()
        return np.arange(1, math.isqrt(self.qam), 2)

    @property
    def energy(self) -> float:
        """The mean energy of a QAM symbol on the grid of odd integers."""
        return 2 * float(np.dot(self.probabilities, self.amplitudes**2))

    @property
    def scale(self) -> float:
        """The factor that gives symbols unit mean energy."""
        return 1 / math.sqrt(self.energy)

    @property
    def entropy(self) -> float:
        """Bits per amplitude: those of a real dimension, less one for its sign."""
        entropy = -sum(p * math.log2(p) for p in self.probabilities if p > 0)
        # Adding zero turns the -0.0 of a single amplitude into 0.0.
        return entropy + 0.0 if self.is_square else entropy / self.dimensions - 1

    @property
    def rate_loss(self) -> float:
        """Bits per amplitude."""
        return self.entropy - self.rate

    def has_amplitudes(self, values: NDArray[np.uint8]) -> bool:
        all_odd = np.bitwise_and.reduce(values, axis=None) & 1
        return bool(all_odd and values.max() < math.isqrt(self.qam))

    @cached_property
    def _tree(self) -> Any:
        return _tree_of(self.points)

    def _need_square(self) -> None:
        if not self.is_square:
            raise GraphError(f"works only with square QAM, and gets {self.name}.")


def coinciding(points: NDArray[Any], priors: NDArray[np.float64]) -> tuple[int, int] | None:
    """Two of the points (size, polarizations) that no receiver can tell apart, if any."""
    scaled = _at_unit_energy(points, priors)
    distances, indices = _tree_of(scaled).query(_coordinates(scaled), k=2)
    close = np.flatnonzero(distances[:, 1] < LEAST_DISTANCE)
    if not close.size:
        return None
    first = int(close[0])
    return first, next(int(index) for index in indices[first] if index != first)


def _at_unit_energy(points: NDArray[Any], priors: NDArray[np.float64]) -> NDArray[Any]:
    # By the largest first, so that no scale overflows in the square.
    points = points / (abs(points).max() or 1)
    return points / (math.sqrt(priors @ np.mean(abs(points) ** 2, axis=1)) or 1)


def _coordinates(points: NDArray[Any]) -> NDArray[np.float64]:
    return np.ascontiguousarray(points, complex).view(np.float64)


def _tree_of(points: NDArray[Any]) -> Any:
    from scipy.spatial import KDTree

    return KDTree(_coordinates(points))


def _nearest(tree: Any, points: NDArray[Any]) -> NDArray[np.intp]:
    return np.asarray(tree.query(_coordinates(points))[1], np.intp)


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def _maxwell_boltzmann(excess: NDArray[np.float64], entropy: float) -> NDArray[np.float64]:
    """Probabilities proportional to exp(-lambda excess), with this entropy in bits."""
    is_uniform = entropy >= math.log2(len(excess))
    low = 0.0
    high = 0.0 if is_uniform else 64 / _RING_WIDTH
    for _ in range(90):
        slope = (low + high) / 2
        weights = np.exp(-slope * excess)
        probabilities: NDArray[np.float64] = weights / weights.sum()
        nats = math.log(weights.sum()) + slope * (probabilities @ excess)
        low, high = (slope, high) if nats > entropy * math.log(2) else (low, slope)
    return probabilities
