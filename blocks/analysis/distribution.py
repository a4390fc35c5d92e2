"""The distribution that symbols have in fact, which selection moves away from the shaper's."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowpas import Constellation

from ..common.arrays import require_constellation
from ..common.batches import Sums
from ..common.windows import energies
from .estimator import Estimator, EstimatorSink, as_stream, require_energy, stretch_length


def moments(symbols: ArrayLike, constellation: Constellation | None = None) -> dict[str, Any]:
    """What the sink `moments` gives, for symbols (channels, polarizations, n).

    The distribution needs the `constellation`, and symbols at the scale of its `points`.

    >>> round(moments([1, 3j, -3, 1])["kurtosis"], 2)
    1.64
    """
    stream = as_stream(symbols)
    if constellation is not None:
        require_constellation(constellation)
    return _Moments(stream.shape[-1], constellation).over(stream)


class Moments(EstimatorSink):
    """The symbols' measured `mean_energy` and `kurtosis`, E|s|^4 / (E|s|^2)^2, and distribution.

    On a QAM stream it counts each real dimension as its nearest amplitude. That gives the curves
    `probability` and `shaper_probability` against `amplitude`, and, in bits per amplitude,

        entropy = H(P_a),    rate_loss = H(P_a) - (k - v) / l.

    With another format it counts each symbol as its nearest point, so the curves run against the
    `label`, and `entropy` is that of a real dimension less one bit.
    """

    def start(self) -> None:
        block = self.block_length() or 1
        self.estimator = _Moments(self.context.symbols, self.stream.constellation, block)


class _Moments(Estimator):
    def __init__(self, symbols: int, constellation: Constellation | None, block: int = 1) -> None:
        super().__init__(stretch_length(symbols, block))
        self._constellation = constellation

    def terms(self, symbols: NDArray[Any]) -> dict[str, Any]:
        energy = energies(symbols)
        terms = {"count": energy.size, "energy": energy.sum(), "square": np.sum(energy**2)}
        if known := self._constellation:
            nearest = _nearest(symbols, known)
            terms["counts"] = np.bincount(nearest.ravel(), minlength=len(known.probabilities))
        return terms

    def result(self) -> dict[str, Any]:
        self.add_tail()
        require_energy(self.batches.totals()["energy"])
        result = self.batches.estimate(self._figures)
        if known := self._constellation:
            if known.is_square:
                result["amplitude"] = known.amplitudes
            else:
                result["label"] = np.arange(known.qam)
            result["shaper_probability"] = np.array(known.probabilities)
        return result

    def _figures(self, sums: Sums) -> dict[str, Any]:
        mean = sums["energy"] / sums["count"]
        figures = {"mean_energy": mean, "kurtosis": sums["square"] / sums["count"] / mean**2}
        if known := self._constellation:
            probability = sums["counts"] / sums["counts"].sum()
            seen = probability[probability > 0]
            bits = np.sum(seen * np.log2(1 / seen))
            figures["entropy"] = bits if known.is_square else bits / known.dimensions - 1
            figures["rate_loss"] = figures["entropy"] - known.rate
            figures["probability"] = probability
        return figures


def _nearest(symbols: NDArray[Any], constellation: Constellation) -> NDArray[np.integer]:
    """The level of each real dimension in square QAM, and else the label of each symbol."""
    if not constellation.is_square:
        return constellation.nearest(symbols)
    on_grid = abs(np.stack([symbols.real, symbols.imag])) / constellation.scale
    return np.minimum(on_grid / 2, len(constellation.amplitudes) - 1).astype(np.intp)
