"""Least-squares taps of a widely linear equalizer, each set without the symbols that it is for.

A lane is a complex signal at 2 samples a symbol. An input is (lane, sign, tap), where a sign of -1
takes the lane's conjugate. Taps are (polarizations, sign, lane, tap), with the plain sign first.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve, cholesky, solve_triangular

from ...common.overlap_save import Samples
from ...common.windows import energies
from . import kernels
from .kernels import Floats

Inputs = NDArray[np.int64]
Taps = NDArray[np.complex128]

FOLDS = 8
#: Symbols at either end of a fold that train nothing, as their noise may be that of the next fold.
_GUARD = 8
#: Added to the inputs' power. It outweighs the rounding of the sums.
_RIDGE = 1e-4
#: Taps join in rings that end at these distances from the centre, in samples.
RINGS = (1, 2, 4, 8, 12, 16, 24, 32, 40, 48, 64, 80, 96, 112, 128)
#: A ring joins if it takes away this many times the error that fitting it to noise would.
_WORTH = 2.0
#: Beyond so many rings, an image is followed only as far as it goes on.
_IMAGE_RINGS = 3


def as_rails(lanes: Samples) -> Floats:
    """(lanes, 2 n) as the kernels take it."""
    parts = np.ascontiguousarray(lanes).view(np.float32).reshape(len(lanes), -1, 2, 2)
    return np.ascontiguousarray(parts.transpose(0, 3, 2, 1)).reshape(2 * len(lanes), 2, -1)


def as_rows(symbols: Samples) -> Floats:
    """(polarizations, n) as I and Q rows."""
    rows = np.stack([symbols.real, symbols.imag], axis=1).reshape(2 * len(symbols), -1)
    return np.ascontiguousarray(rows)


def complex_sums(sums: Floats, sign: int = 1) -> Samples:
    """Targets times conjugate inputs, from the sums of (..., I and Q rows, rails, taps)."""
    targets = sums[..., 0::2, :, :] + 1j * sums[..., 1::2, :, :]
    return np.asarray(targets[..., 0::2, :] - sign * 1j * targets[..., 1::2, :])


def filtered(rails: Floats, taps: list[Taps], runs: list[tuple[int, int, int]]) -> Samples:
    """Each run (set of taps, start, stop) through its taps, which are (outputs, lanes, taps)."""
    output = np.zeros((len(taps[0]), 2, runs[-1][2]), np.float32)
    parts = [np.stack([one.real, one.imag], axis=1).astype(np.float32, order="C") for one in taps]
    for which, start, stop in runs:
        kernels.add_filtered(rails, parts[which], start, stop, output)
    return np.asarray(output[:, 0] + 1j * output[:, 1])


def runs_of(labels: NDArray[np.int64]) -> list[tuple[int, int, int]]:
    """The label, start and stop of each run of equal ones."""
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1).tolist(), len(labels)]
    return [(int(labels[start]), start, stop) for start, stop in itertools.pairwise(edges)]


@dataclass(frozen=True)
class Folds:
    """Symbols in groups by their place in the pattern, so that a symbol's repeats stay together."""

    labels: NDArray[np.int64]
    trains: NDArray[np.bool_]
    #: How many different symbols train.
    distinct: int

    @classmethod
    def of(cls, known: NDArray[np.bool_], period: int) -> "Folds":
        places = np.arange(len(known)) % period
        is_known = np.bincount(places, known, period) > 0
        ranks: NDArray[np.int64] = (np.cumsum(is_known) - is_known)[places]
        count = int(is_known.sum())
        labels, within = np.divmod(np.minimum(ranks, count - 1) * FOLDS, count)
        guard = FOLDS * min(_GUARD, count // (32 * FOLDS))
        trains = known & (within >= guard) & (within < count - guard)
        return cls(labels, trains, min(count, int(trains.sum())))

    def others_sums(self, values: NDArray[np.generic]) -> NDArray[np.complex128]:
        """For each symbol, the sum along time of the values outside its fold."""
        sums = np.zeros((len(values), FOLDS), np.complex128)
        labels, starts, _ = np.array(runs_of(self.labels)).T
        np.add.at(sums.T, labels, np.add.reduceat(values, starts, axis=-1).T)
        return np.asarray(sums.sum(axis=-1, keepdims=True) - sums)


@dataclass(frozen=True)
class Choice:
    inputs: Inputs
    #: To expect on symbols that did not train.
    error: float
    #: The share of the error that the outermost rings took away.
    last_gain: float


class Equations:
    """The normal equations of each fold. The lanes begin `reach` samples before the symbols."""

    def __init__(self, lanes: Samples, targets: Samples, folds: Folds, reach: int) -> None:
        rails, rows, taps = as_rails(lanes), as_rows(targets), 2 * reach + 1
        self._reach, self._lanes, self._distinct = reach, len(lanes), folds.distinct
        self._squares = np.zeros((FOLDS, len(rails), len(rails), taps, taps), np.float32)
        crosses = np.zeros((FOLDS, len(rows), len(rails), taps), np.float32)
        for fold, start, stop in runs_of(np.where(folds.trains, folds.labels, -1)):
            if fold >= 0:
                kernels.add_tap_sums(rails, start, stop, self._squares[fold])
                kernels.add_cross_sums(rails, rows, start, stop, crosses[fold])
        self._all_squares = self._squares.sum(axis=0)
        self._crosses = np.stack([complex_sums(crosses, sign) for sign in (1, -1)], axis=2)
        self._energy = float(energies(targets[:, folds.trains]).sum())
        self._ridge = _RIDGE * float(np.trace(self._all_squares[:, :, 0, reach])) / len(lanes)

    def worthwhile_inputs(self, polarizations: int, with_images: bool) -> Choice:
        """The rings of taps that repay their noise."""
        crosses = self._crosses.sum(axis=0)
        chosen = np.empty((0, 3), np.int64)
        # The Cholesky factor of the chosen inputs, and the targets' parts in its orthonormal basis.
        factor = np.empty((0, 0), np.complex64)
        parts = np.empty((0, len(crosses)), np.complex64)
        error, last_gain = self._energy, 0.0
        rings = self._rings(polarizations)
        joined: set[tuple[int, int]] = set()
        error_when_tried = dict.fromkeys(rings, np.inf)
        # A small ring may stand out only once the large ones have joined.
        for (kind, number), ring in [*rings.items(), *rings.items()]:
            is_due = kind == 0 or (with_images and number < _IMAGE_RINGS)
            is_near = (kind, number - 1) in joined or (kind, number - 2) in joined
            is_settled = (kind, number) in joined or error_when_tried[kind, number] < 2 * error
            if is_settled or not (is_due or is_near):
                continue
            shared = kernels.gram(self._all_squares, ring, chosen).conj().T
            shared = _forward(factor, shared) if len(chosen) else shared
            corner = _factor(self._gram(self._all_squares, ring) - shared.conj().T @ shared)
            new_parts = _forward(corner, _picked(crosses, ring) - shared.conj().T @ parts)
            gain = float(energies(new_parts).sum())
            spare = self._distinct - len(chosen) - len(ring)
            error_when_tried[kind, number] = error
            if not len(chosen) or gain * spare > _WORTH * len(ring) * max(error - gain, 0):
                factor = np.block([[factor, np.zeros_like(shared)], [shared.conj().T, corner]])
                chosen, parts = np.vstack([chosen, ring]), np.vstack([parts, new_parts])
                error = max(error - gain, 1e-7 * self._energy)
                joined.add((kind, number))
                if ring[:, 2].min() == 0:
                    last_gain += gain * (1 - len(ring) * error / max(gain * spare, 1e-30))
        share = len(chosen) / self._distinct
        return Choice(chosen, error * (1 + share) / (1 - share), last_gain / error)

    def taps(self, inputs: Inputs) -> list[Taps]:
        """For each fold, the taps that fit the other folds."""
        whole, crosses = self._gram(self._all_squares, inputs), self._crosses.sum(axis=0)
        sets = []
        for squares, own in zip(self._squares, self._crosses, strict=True):
            others = whole - kernels.gram(squares, inputs, inputs)
            taps = np.zeros(crosses.shape, np.complex128)
            wanted = _picked(crosses - own, inputs)
            solved = cho_solve((_factor(others), True), wanted, check_finite=False)
            taps[:, (1 - inputs[:, 1]) // 2, inputs[:, 0], inputs[:, 2]] = solved.T
            sets.append(taps)
        return sets

    def _gram(self, squares: Floats, inputs: Inputs) -> Samples:
        matrix = kernels.gram(squares, inputs, inputs)
        matrix[np.diag_indices(len(inputs))] += self._ridge
        return matrix

    def _rings(self, polarizations: int) -> dict[tuple[int, int], Inputs]:
        """By kind and number, from the centre out. Kind 0 is the signal, and the others images."""
        distances = abs(np.arange(-self._reach, self._reach + 1))
        kinds = list(itertools.product(range(0, self._lanes, polarizations), (1, -1)))
        rings = {}
        for number, (inner, outer) in enumerate(itertools.pairwise((-1, *RINGS))):
            taps = np.flatnonzero((distances > inner) & (distances <= outer)).tolist()
            for kind, (first, sign) in enumerate(kinds if taps else ()):
                lanes = range(first, first + polarizations)
                rings[kind, number] = np.array(list(itertools.product(lanes, [sign], taps)))
        return rings


def _factor(matrix: Samples) -> Samples:
    return np.asarray(cholesky(matrix, lower=True, check_finite=False))


def _forward(factor: Samples, columns: Samples) -> Samples:
    return np.asarray(solve_triangular(factor, columns, lower=True, check_finite=False))


def _picked(crosses: Samples, inputs: Inputs) -> Samples:
    return crosses[:, (1 - inputs[:, 1]) // 2, inputs[:, 0], inputs[:, 2]].T
