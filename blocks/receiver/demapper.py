"""From received symbols to the LLRs of their label bits."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas import (
    Block,
    Constellation,
    Cost,
    GraphError,
    LLRs,
    LLRsType,
    Param,
    Symbols,
    SymbolsType,
)

from ..common.llr import (
    dimension_llrs,
    llr_seconds,
    point_llrs,
    real_dimensions,
    require_polarizations,
)
from ..common.windows import Window, Windows, longest_window, mean_power, sent_rows

# However short the run, the variance is known to a few percent.
_FEWEST_SYMBOLS = 2048
_BINS_PER_UNIT = 128
_MOST_ROUNDS = 500
_CONVERGED = 1e-5
_SEARCHED_SYMBOLS = 16_384


def blind_variance(symbols: NDArray[Any], constellation: Constellation) -> float:
    """The most likely variance of the complex noise on these symbols.

    It is found by expectation maximization on a histogram, on the grid of odd integers.
    """
    if not constellation.is_square:
        return _searched_variance(symbols, constellation)
    on_grid = real_dimensions(symbols) / constellation.scale
    bins, counts = np.unique(np.rint(on_grid * _BINS_PER_UNIT), return_counts=True)
    shares = counts / counts.sum()
    prior = np.tile(constellation.probabilities, 2)
    points = np.concatenate([constellation.amplitudes, -constellation.amplitudes])
    distances = np.square(bins.astype(np.float64) / _BINS_PER_UNIT - points[prior > 0, None])
    nearest = distances.min(axis=0)

    variance = float(nearest @ shares)
    if not variance:
        return 0.0
    for _ in range(_MOST_ROUNDS):
        weights = prior[prior > 0, None] * np.exp((nearest - distances) / (2 * variance))
        expected = (weights * distances).sum(axis=0) / weights.sum(axis=0)
        previous, variance = variance, float(np.sum(expected * shares))
        if abs(variance - previous) < _CONVERGED * variance:
            break
    return 2 * variance * constellation.scale**2


def _searched_variance(symbols: NDArray[Any], constellation: Constellation) -> float:
    """By a search, where no histogram of one dimension tells the likelihood."""
    from scipy.optimize import minimize_scalar

    sample = symbols[..., :: -(-symbols.shape[-1] // _SEARCHED_SYMBOLS)]
    decided = constellation.symbols(constellation.nearest(sample))
    least = float(np.mean(abs(sample - decided) ** 2))
    if least < 1e-12:
        return least

    def unlikeliness(log_variance: float) -> float:
        evidence = point_llrs(sample, constellation, math.exp(log_variance)).evidence
        return constellation.dimensions / 2 * log_variance - float(evidence.mean(dtype=float))

    # At the best variance it is a mean of squared distances, of which the nearest is the least.
    most = (abs(constellation.points).max() + math.sqrt(np.mean(abs(sample) ** 2))) ** 2
    bounds = math.log(least), math.log(max(most, 2 * least))
    return math.exp(minimize_scalar(unlikeliness, bounds=bounds, options={"xatol": 1e-3}).x)


class Demapper(Block):
    """Give each label bit its log-likelihood ratio, under the shaped prior and Gaussian noise.

        LLR_i = log (sum over x with b_i = 0 of P(x) exp(-|r - x|^2 / N)) / (the same, b_i = 1)

    The noise variance N is `variance` if that is given. Otherwise each polarization has its own,
    over windows of 65,536 symbols: measured against `sent` if that is connected, and else
    estimated blindly, by maximum likelihood. A 4D format has one blind estimate for both.
    """

    variance: float | None = Param(
        None, gt=0, le=1e6, doc="Of the complex noise, where symbols have unit energy: 1 / SNR."
    )

    batched = True

    def setup(self, received: SymbolsType, sent: SymbolsType | None = None) -> LLRsType:
        constellation = received.constellation or (sent.constellation if sent else None)
        if constellation is None:
            raise GraphError("does not know the constellation. Give the symbols' source one.")
        require_polarizations(constellation, received.polarizations)
        self._constellation = constellation
        self._rows = sent_rows(received, sent) if sent else slice(None)
        self._transient = max(received.transient, sent.transient if sent else 0)
        self._lanes = received.channels * received.polarizations
        return LLRsType(
            channels=received.channels,
            channel=received.channel,
            transient=self._transient,
            constellation=constellation,
            polarizations=received.polarizations,
        )

    def cost(self) -> Cost:
        seconds = llr_seconds(self._constellation) * self._lanes * self.context.symbols
        window = longest_window(self.context.symbols, self._transient)
        return Cost(seconds, window * 100 * self._lanes)

    def start(self) -> None:
        self._windows = Windows(max(self.context.symbols, _FEWEST_SYMBOLS), self._transient)
        self._variance = np.array(self.variance or 1.0)

    def work(self, received: Symbols, sent: Symbols | None = None) -> LLRs | None:
        if self.variance is not None:
            return self._demap([Window(received, received, None)])
        reference = received if sent is None else sent[self._rows].copy()
        return self._demap(self._windows.push(received, reference))

    def flush(self) -> LLRs | None:
        return self._demap(self._windows.flush())

    def _demap(self, windows: Iterable[Window]) -> LLRs | None:
        pieces = []
        for window in windows:
            if window.settled is not None:
                part = (..., window.settled)
                self._variance = self._estimate(window.received[part], window.sent[part])
            pieces.append(self._llrs(window.received))
        return np.concatenate(pieces, axis=-1) if pieces else None

    def _llrs(self, received: Symbols) -> LLRs:
        if not self._constellation.is_square:
            return point_llrs(received, self._constellation, self._variance).llrs
        values = real_dimensions(received)
        ratios = dimension_llrs(values, self._constellation, self._variance[..., None])
        return ratios.reshape(len(ratios), -1, *ratios.shape[-2:])

    def _estimate(self, received: Symbols, sent: Symbols) -> NDArray[np.float64]:
        if "sent" in self.context.inputs:
            return mean_power(received - sent)
        lanes = received.reshape(-1, self._constellation.dimensions // 2, received.shape[-1])
        variances = [blind_variance(lane, self._constellation) for lane in lanes]
        return np.reshape(variances, (len(received), -1, 1))
