"""The sinks that score each label bit by its LLR: the AIR and the BER."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from statistics import NormalDist, fmean
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flowpas import Constellation, Cost, GraphError, Sink, Symbols, SymbolsType
from flowpas.errors import shorten

from ..common.batches import Batches, Ratio
from ..common.census import census_for
from ..common.llr import llr_seconds, require_polarizations, sent_points
from ..common.side_information import unpaid_rate
from ..common.windows import Window, Windows, longest_window, mean_power, sent_rows
from ..fec import FecSigns
from .by_channel import ScoredChannels
from .information import entropy_sent, rate_figures, tally
from .net_rate import NetRate
from .resemblance import Resemblance
from .tallies import Points, Variance, checked, surprises, wrong_bits


def achievable_rate(received: ArrayLike, sent: ArrayLike, constellation: Constellation) -> float:
    """The AIR in bit per QAM symbol, over arrays of symbols (..., n)."""
    equivocation = tally(received, sent, constellation)[0].ratio("of_bits", "pairs").value
    return constellation.data_share * max(_bits_sent(constellation) - equivocation, 0.0)


def bit_error_rate(received: ArrayLike, sent: ArrayLike, constellation: Constellation) -> float:
    """The uncoded BER, over arrays of symbols (..., n)."""
    errors = wrong_bits(*checked(received, sent, constellation), constellation)
    return float(errors.mean()) / constellation.bits


def q_factor(ber: float) -> float:
    """20 log10 Q, with Q = sqrt(2) erfcinv(2 BER). It is -inf from a BER of one half."""
    if np.size(ber) != 1 or not 0 <= ber <= 1:
        raise GraphError(f"needs one BER from 0 to 1, not {shorten(ber)}.")
    if ber <= 0 or ber >= 0.5:
        return math.inf if ber <= 0 else -math.inf
    return 20 * math.log10(-NormalDist().inv_cdf(ber))


def _bits_sent(constellation: Constellation) -> float:
    """H(s) - 2 R_loss. A rate that was rounded up gains nothing."""
    return 2 * (1 + min(constellation.rate, constellation.entropy))


def _pooled(sums: Sequence[Batches], numerator: str, denominator: str) -> Ratio:
    numerators = np.stack([one[numerator] for one in sums], axis=1)
    return Ratio(numerators, np.stack([one[denominator] for one in sums], axis=1))


class _BitwiseSink(Sink, abstract=True):
    """It scores one channel at a time, so that its working arrays do not grow with the comb."""

    def setup(self, received: SymbolsType, sent: SymbolsType) -> None:
        constellation = sent.constellation or received.constellation
        if constellation is None:
            raise GraphError(
                "does not know the constellation. Give the sent symbols' source a `qam` or a "
                "`constellation`."
            )
        if constellation.pilot_spacing:
            raise GraphError(
                "would score the pilots as data. Put a pilot_remover before it, and connect the "
                "symbols from before the pilot_inserter to `sent`."
            )
        require_polarizations(constellation, sent.polarizations)
        # Only the received symbols have been past the pilots.
        share = (received.constellation or constellation).data_share
        self._constellation = dataclasses.replace(constellation, data_share=share)
        self._rows = sent_rows(received, sent)
        self._lanes = received.channels * received.polarizations
        self._channels = ScoredChannels(self.context, received, sent)
        #: For each channel, by polarization.
        self._sums = [Batches() for _ in range(received.channels)]
        self._resemblance = Resemblance()

    def cost(self) -> Cost:
        window = longest_window(self.context.symbols)
        memory = window * (16 * self._lanes + 64 * self._lanes / len(self._sums))
        return Cost(self._seconds() * self._lanes * self.context.symbols, memory, threaded=True)

    def start(self) -> None:
        self._windows = [Windows(self.context.symbols) for _ in self._sums]

    def work(self, received: Symbols, sent: Symbols) -> None:
        sent = sent[self._rows].copy()
        for row, windows in enumerate(self._windows):
            self._score(row, windows.push(received[row], sent[row]))

    def flush(self) -> None:
        for row, windows in enumerate(self._windows):
            self._score(row, windows.flush())
        self._resemblance.warn_if_poor(self.context)

    def result(self) -> dict[str, Any]:
        return self._channels.figures(self._figures)

    def _score(self, row: int, windows: Iterable[Window]) -> None:
        for window in windows:
            self._resemblance.add(window.received, window.sent)
            points = sent_points(window.sent, self._constellation)
            self._add(row, window.received, points, mean_power(window.received - window.sent))

    def _add(self, row: int, received: Symbols, points: Points, variance: Variance) -> None:
        """Take a window of one channel: (polarizations, n)."""
        raise NotImplementedError

    def _figures(self, rows: slice) -> dict[str, Any]:
        """Of these channels together."""
        raise NotImplementedError

    def _seconds(self) -> float:
        """For one symbol of one lane."""
        return llr_seconds(self._constellation)


class Air(_BitwiseSink):
    """The achievable information rate of bit-metric decoding, in bit per QAM symbol.

    AIR = H(s) - sum of H(b_i | r) - 2 R_loss, so the shaper's rate loss and the flipping bits are
    paid for. The LLRs use the shaped prior, and a Gaussian of the variance measured over windows
    of 65,536 symbols. Gives `air`, its 95% half-width `air_ci95`, and the `channel`. Where pilots
    were sent, it is multiplied by the share of the symbols that carry data. Sent symbols that
    carry less than their constellation declares count for their own entropy, with a warning.

    `gmi` = H - sum of H(b_i | r) and `mi` = H - H(s | r) are in bit per two dimensions, and pay
    for neither rate loss nor pilots. `ngmi` = 1 - (H - GMI) / m, for m label bits per two
    dimensions. Each has its half-width, and H is given as `entropy`.

    It also gives what the transmitter sends: `net_rate`, in the AIR's unit, a channel's
    `net_rate_gbps`, and the `spectral_efficiency` in bit/s/Hz. Several channels are pooled, and
    the arrays `frequency_thz`, `air_by_channel`, `gmi_by_channel` and so on have each one.
    """

    def setup(self, received: SymbolsType, sent: SymbolsType) -> None:
        super().setup(received, sent)
        self._censuses = [census_for(self._constellation, sent.polarizations) for _ in self._sums]
        encoders = [one for one in self.context.feeders("sent") if isinstance(one, FecSigns)]
        encoder, share = encoders[-1] if encoders else None, self._constellation.data_share
        self._net = NetRate(self.context, self._channels.link, encoder, sent.polarizations, share)
        self._unpaid = 2 * unpaid_rate(self.context, "sent", self._constellation.rate)
        if self._unpaid:
            self.context.warn(
                f"reads {self._unpaid:.3g} bit too high: nothing pays for the bits that name the "
                "choice among the candidates. Choose with a selector, or lower the `rate` of the "
                "constellation in the block that chooses."
            )

    def _add(self, row: int, received: Symbols, points: Points, variance: Variance) -> None:
        self._censuses[row].add(points)
        of_bits, of_points = surprises(received, points, variance, self._constellation)
        pairs = self._constellation.dimensions / 2
        self._sums[row].extend(of_bits=of_bits, of_points=of_points, pairs=pairs)

    def result(self) -> dict[str, Any]:
        declared = _bits_sent(self._constellation)
        short = [one for one in self._censuses if one.shortfall(self._constellation) > 0]
        if short:
            self.context.warn(
                f"gets as `sent` {short[0].describe(self._constellation)}, and counts only "
                "those. Send random data, and declare its own probabilities and rate."
            )
        self._bits = [one.entropy if one in short else declared for one in self._censuses]
        self._entropies = [entropy_sent(one, self._constellation) for one in self._censuses]
        return super().result()

    def _figures(self, rows: slice) -> dict[str, Any]:
        equivocation = _pooled(self._sums[rows], "of_bits", "pairs")
        bits, share = fmean(self._bits[rows]), self._constellation.data_share
        air = share * max(bits - equivocation.value, 0.0)
        net_rates = self._net.figures(rows, bits - self._unpaid)
        of_points = _pooled(self._sums[rows], "of_points", "pairs")
        entropy = fmean(self._entropies[rows])
        rates = rate_figures(equivocation, of_points, entropy, self._constellation)
        return equivocation.figure("air", air, -share) | rates | net_rates


class Ber(_BitwiseSink):
    """The uncoded bit error rate, from the signs of the LLRs of all bit levels, and its Q factor.

    Gives `ber` and `q_db` = 20 log10(sqrt(2) erfcinv(2 BER)) with their 95% half-widths, the
    counts `bit_errors` and `bits`, and the `channel`. With no error, `q_is_bound` is true, and
    `q_db` is the lower bound that a BER of 3 / bits gives. Several channels are pooled, and
    arrays such as `ber_by_channel` have each one.
    """

    def _add(self, row: int, received: Symbols, points: Points, variance: Variance) -> None:
        errors = wrong_bits(received, points, variance, self._constellation)
        self._sums[row].extend(errors=errors, bits=float(self._constellation.bits))

    def _seconds(self) -> float:
        return 2e-8 if self._constellation.is_square else super()._seconds()

    def _figures(self, rows: slice) -> dict[str, Any]:
        ber = _pooled(self._sums[rows], "errors", "bits")
        errors, bits = round(ber.numerator), round(ber.denominator)
        q_db = q_factor(ber.value or min(3 / bits, 1))
        q = 10 ** (q_db / 20)
        slope = -20 / math.log(10) / (q * NormalDist().pdf(q)) if errors and q else 0.0
        return {
            **ber.figure("ber", ber.value),
            "ber_ci95": ber.half_width if errors else 3 / bits,
            **ber.figure("q_db", q_db, slope),
            "q_is_bound": not errors,
            "bit_errors": errors,
            "bits": bits,
        }
