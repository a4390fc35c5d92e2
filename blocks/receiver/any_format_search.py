"""The blind phase search for any constellation, in two or four dimensions."""

import math

import numpy as np
from numpy.typing import NDArray

from flowpas import Constellation

from ..common.band_filter import Reals
from ..common.overlap_save import Samples

#: A turn is a symmetry if it misses the points by less than this. Files have few digits.
_EXACT = 2e-3
#: It is nearly one if it misses by less than this share of the distance between neighbours.
_NEARLY = 0.15
#: Test phases from one such near symmetry to the next, at the least.
_FEWEST_TESTS = 8
#: Cells of the plane's cost table: for each deviation of the noise, and on a side at the most.
_CELLS_PER_DEVIATION = 4
_MOST_CELLS = 1024
#: Deviations beyond the outermost point that the table covers.
_MARGIN = 6


def symmetry_orders(constellation: Constellation) -> tuple[int, int]:
    """How many turns of the phase leave it as it is, with its probabilities, and how many nearly.

    >>> [symmetry_orders(Constellation.named(name)) for name in ("8psk", "32qam")]
    [(8, 8), (4, 4)]
    """
    from scipy.spatial import KDTree

    points, priors = _used_points(constellation)
    tree = KDTree(points.view(np.float64))
    neighbour = priors @ tree.query(tree.data, k=2)[0][:, 1]
    moving = np.flatnonzero(abs(points).max(axis=1) > _EXACT)
    exact = near = 1
    # A symmetry of order n moves the points in cycles of n.
    for order in (n for n in range(2, len(moving) + 1) if len(moving) % n == 0):
        distances, images = tree.query((points * np.exp(2j * np.pi / order)).view(np.float64))
        if np.any(images[moving] == moving) or priors @ distances > _NEARLY * neighbour:
            continue
        near = order
        if distances.max() < _EXACT and np.allclose(priors[images], priors, rtol=0.01, atol=0):
            exact = order
    return exact, near


class AnyFormatSearch:
    """Scores test phases over one period of the constellation's symmetry.

    The search keeps within an eighth of a turn of the guide, or within half the way to the next
    phase at which the constellation looks nearly the same. So it cannot slip.
    """

    def __init__(self, constellation: Constellation, tests_per_quarter: int) -> None:
        self._points, self._priors = _used_points(constellation)
        exact, near = symmetry_orders(constellation)
        self.tests = math.ceil(max(4 * tests_per_quarter, _FEWEST_TESTS * near) / exact)
        self._step = 2 * math.pi / exact / self.tests
        self._span = math.pi / max(near, 4)
        self._turns = np.exp(-1j * self._step * np.arange(self.tests)).astype(np.complex64)
        #: Of a real dimension. A sharper likelihood would fall between the test phases.
        self.least_variance = (self._step / 2) ** 2

    def seconds(self) -> float:
        """For each symbol, roughly."""
        if self._points.shape[1] == 1:
            return 8e-9 * self.tests
        return 10e-9 * (self.tests + len(self._points)) + 0.2e-9 * self.tests * len(self._points)

    def phases(
        self, data: Samples, evidence: Samples, guide: Samples, variance: float, reach: int
    ) -> Reals:
        """The likeliest phase of the `reach` symbols on either side of each, without itself.

        `data` is (polarizations, n), with zeros for the pilots. Those add the log-likelihood
        Re(evidence exp(-j phase)). It and `guide` have a row for each phase that is wanted.
        """
        from .any_format_kernels import least_near_guide

        phases = np.angle(guide).astype(np.float64)
        for row, group in enumerate(np.split(data, len(phases))):
            costs = self._costs(np.ascontiguousarray(group.T, np.complex64), variance)
            least_near_guide(costs, evidence[row], self._step, self._span, reach, phases[row])
        return phases

    def _costs(self, symbols: Samples, variance: float) -> NDArray[np.float32]:
        """-log p of each instant of (n, polarizations) at each test phase, but for a constant."""
        from .any_format_kernels import plane_costs, plane_density, point_costs

        costs = np.zeros((len(symbols), self.tests), np.float32)
        cosines, sines = self._turns.real.copy(), self._turns.imag.copy()
        if self._points.shape[1] == 2:
            levels = np.log(self._priors) - np.sum(abs(self._points) ** 2, axis=1) / (2 * variance)
            weights = (self._points.conj() / variance).astype(np.complex64)
            point_costs(symbols, cosines, sines, weights, levels.astype(np.float32), costs)
            return costs
        deviation = math.sqrt(variance)
        width = 2 * (abs(self._points.view(np.float64)).max() + _MARGIN * deviation)
        cells = min(math.ceil(width / deviation * _CELLS_PER_DEVIATION), _MOST_CELLS)
        scale = cells / width
        deviation = max(deviation * scale, 1.0)
        density = np.zeros((cells, cells))
        plane_density(self._points[:, 0] * scale, self._priors, deviation, _MARGIN, density)
        # Far from every point, a symbol says nothing of the phase.
        floor = density.max() * math.exp(-(_MARGIN**2) / 2)
        table = -np.log(density + floor).astype(np.float32)
        plane_costs(symbols * np.float32(scale), cosines, sines, table, costs)
        return costs


def _used_points(constellation: Constellation) -> tuple[NDArray[np.complex128], Reals]:
    used = constellation.priors > 0
    return np.ascontiguousarray(constellation.points[used]), constellation.priors[used]
