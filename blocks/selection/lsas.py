"""The lowpass-filtered symbol-amplitude sequence metric."""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import product
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowpas import Cost, GraphError, Param

from ..common.energy_filter import EnergyFilter
from ..common.launch import channels_sent, rows_by_centre
from .candidates import (
    Picks,
    choose_in_threads,
    combination_count,
    digits,
    part_count,
    part_energies,
    parts_per_polarization,
    score_in_slices,
    stages_apart,
    symbol_energies,
    take,
)
from .lsas_filters import LinkFilters
from .metric import Metric
from .operations import UNTRUNCATED_TAPS, lsas_operations, mean_convolutions

_SECONDS_PER_SAMPLE = 5e-9
_SECONDS_PER_OPERATION = 7e-11


def lsas_metric(
    symbols: ArrayLike,
    spm: EnergyFilter,
    neighbours: Iterable[tuple[ArrayLike, EnergyFilter]] = (),
    mean_energy: float = 1.0,
) -> NDArray[np.float64]:
    """The LSAS of symbols (..., polarizations, n): one number for each sequence, (...).

    `neighbours` pairs other channels' symbols with the XPM filter from each. `mean_energy` is
    the expected energy of a symbol in one polarization, in every channel.
    """
    energies = symbol_energies(np.asarray(symbols))
    distortion = distortion_variation(energies - mean_energy, spm)
    for other, xpm in neighbours:
        other_energies = symbol_energies(np.asarray(other))
        if other_energies.shape[-2:] != energies.shape[-2:]:
            raise GraphError(
                f"needs neighbours with the symbols' polarizations and length, "
                f"{energies.shape[-2:]}, not {other_energies.shape[-2:]}."
            )
        distortion = distortion + distortion_variation(other_energies - mean_energy, xpm)
    return np.sum(energies * distortion**2, axis=(-2, -1))


def distortion_variation(excess: NDArray[np.float64], source: EnergyFilter) -> NDArray[np.float64]:
    """What one channel's energies less their mean (..., polarizations, n) do to each symbol."""
    distortion = convolve_within(excess, source.intra, source.lags)
    if excess.shape[-2] == 2:
        distortion += convolve_within(excess[..., ::-1, :], source.inter, source.lags)
    return distortion


def convolve_within(
    sequences: NDArray[np.float64], taps: NDArray[np.float64], lags: NDArray[np.int64]
) -> NDArray[np.float64]:
    """The sum over m of h(m) x(n - m) for each n of the block, with x zero outside it."""
    length = sequences.shape[-1]
    inside = abs(lags) < length
    circular = np.zeros(2 * length)
    circular[lags[inside]] = taps[inside]
    spectrum = np.fft.rfft(sequences, 2 * length) * np.fft.rfft(circular)
    return np.fft.irfft(spectrum)[..., :length]


def greedy_order(channels: int, xpm_channels: int) -> list[tuple[int, list[int]]]:
    """The channels from the outside in, each with the neighbours that were selected before it.

    >>> greedy_order(4, xpm_channels=1)
    [(0, []), (3, []), (1, [0]), (2, [1, 3])]
    """
    order = sorted(range(channels), key=lambda channel: min(channel, channels - 1 - channel))
    return [
        (channel, sorted(done for done in order[:turn] if abs(done - channel) <= xpm_channels))
        for turn, channel in enumerate(order)
    ]


class LSAS(Metric):
    """The distortion that the link's lowpass filters predict from the symbol energies.

        LSAS = sum_n sum_p |s_p(n)|^2 (sum_p' sum_c' ((E_p'c' - mean E) * h_pp'cc')(n))^2

    The filters come from the link downstream. The mean is the shaper's, and all outside the
    block counts as zero. With `xpm_channels`, the channels are selected from the outside in,
    and each counts the XPM of the neighbours that were selected before it, at their frequencies
    and powers. The XPM between a channel's own subcarriers always counts.
    """

    polarizations: Literal["joint", "separate"] = Param(
        "joint", doc="Select both polarizations together, or each as if it were the only one."
    )
    xpm_channels: int = Param(0, ge=0, doc="Neighbours on either side whose XPM counts (N_XPM).")
    threshold: float | None = Param(
        None, unit="dB", le=0, doc="Drop each filter's coefficients under this 20 log10(h / max h)."
    )
    link: str | None = Param(None, doc="The block at the link's end, where there are several.")

    _choose_bypasses_score = True

    def setup(self) -> None:
        stream = self.stream
        if stream.dims == 4 and self.polarizations == "separate":
            raise GraphError(
                "cannot select the polarizations separately under 4D mapping, where one shaper "
                "block fills both. Give the metric `polarizations: joint`, or map in 1D or 2D.",
                param="metric",
            )
        link = self._modelled_link(self.link, power=False)
        channels = channels_sent(link, stream)
        if channels[0].deal_length not in (1, stream.length):
            raise GraphError(
                f"has blocks of {stream.length} symbols, but the pulse shaper deals runs of "
                f"{channels[0].deal_length}, which LSAS does not support. Use `deal: symbols`.",
                param="metric",
            )
        rows = rows_by_centre(channels)
        self._order = [
            (rows[place], [rows[other] for other in done])
            for place, done in greedy_order(stream.channels, self.xpm_channels)
        ]
        self._pairs = [(own, other) for own, done in self._order for other in (own, *done)]
        if link.spacing is None and not link.plan and len(self._pairs) > stream.channels:
            raise GraphError(
                "needs the channel spacing for `xpm_channels`, but the link downstream has none. "
                "Give the launch a `spacing`.",
                param="metric",
            )
        self._centre = rows[stream.channels // 2]
        self._filters = LinkFilters(link, channels, stream.length or 1, self.threshold)
        # The longest filters are those at the comb's ends, and that of the farthest pair.
        farthest = max(
            self._pairs, key=lambda pair: abs(channels[pair[0]].centre - channels[pair[1]].centre)
        )
        self._filters.check([(rows[0], rows[0]), (rows[-1], rows[-1]), farthest])
        # In a trellis a round's earlier blocks are still open, so each block counts only itself.
        self._slots = self._filters.slots if stream.states == 1 else 1

    def start(self) -> None:
        # In units of the SPM filter's sum, float32 holds the scores of any link.
        self._spm = self._filters.between(self._centre, self._centre)
        self._filters.start(self._pairs, unit=float(self._spm.coefficients.sum()))
        tables = {self._filters.table(*pair) for pair in self._pairs}
        is_each_alone = self.stream.states == 1 and not self.xpm_channels
        #: Whether a block's pick does not depend on its channel or its place.
        self._is_anywhere = is_each_alone and len(tables) == self._filters.subcarriers == 1
        self._blocks_done = 0
        #: The candidates of a round that has begun, whose picks the rest of it depends on.
        self._begun = np.empty((*self.stream.lanes, 0, self.stream.length or 1), np.uint8)

    def score(self, symbols: NDArray[np.complex128]) -> NDArray[np.float64]:
        """The metric of symbols on one carrier of the centre channel, without XPM."""
        if self.polarizations == "separate":
            return lsas_metric(symbols[..., None, :], self._spm).sum(axis=-1)
        return lsas_metric(symbols, self._spm)

    def choose(self, candidates: NDArray[np.uint8]) -> Picks:
        if self._is_anywhere:
            return self._choose_as_one_channel(candidates)
        slots, begun = self._slots, self._begun.shape[3]
        if begun:
            candidates = np.concatenate([self._begun, candidates], axis=3)
        picks = choose_in_threads(
            self._choose_run, candidates, self.stream, self._operations(), slots
        )
        whole = candidates.shape[3] // slots * slots
        self._begun = candidates[:, :, :, whole:].copy()
        self._blocks_done += whole
        return picks[:, begun:]

    def searched_parts(self) -> int:
        if self.polarizations == "joint":
            return part_count(self.stream)
        return parts_per_polarization(self.stream)

    def cost(self) -> Cost:
        stream = self.stream
        rows = stream.polarizations * parts_per_polarization(stream) * stream.candidates
        sources = len(self._pairs) / stream.channels * (self._slots + 1) / 2 - 1
        samples = (rows + sources * stream.polarizations) * min(self._filters.spread, 3)
        per_symbol = samples * _SECONDS_PER_SAMPLE + self._operations() * _SECONDS_PER_OPERATION
        seconds = per_symbol * stream.channels * self.context.symbols
        return Cost(seconds, memory=2e7 + (16 * rows + 512) * (stream.length or 1), threaded=True)

    def report(self) -> Mapping[str, Any]:
        filters, length = self._filters, self.stream.length or 1
        spm = filters.between(self._centre, self._centre)
        usable = spm.coefficients[abs(spm.lags) * filters.spread < length]
        bandwidth = spm.bandwidth()
        taps = UNTRUNCATED_TAPS if self.threshold is None else len(spm.coefficients)
        convolutions = mean_convolutions(self.stream.channels, self.xpm_channels)
        convolutions *= (self._slots + 1) / 2
        return {
            "spm_taps": int(np.count_nonzero(usable)),
            "spm_bandwidth_mhz": bandwidth / 1e6 if math.isfinite(bandwidth) else None,
            "mean_convolutions": convolutions,
            "metric_operations": lsas_operations(
                length, taps * filters.spread, 2 if self._is_joint() else 1, convolutions
            ),
        }

    def _is_joint(self) -> bool:
        return self.stream.polarizations == 2 and self.polarizations == "joint"

    def _operations(self) -> int:
        """Passes of the search over each symbol of a channel."""
        stream, parts = self.stream, parts_per_polarization(self.stream)
        if stream.states > 1:
            return stream.polarizations * combination_count(stream, self.searched_parts())
        passes = 1 + parts * stream.candidates if self._is_joint() and stream.dims < 4 else 1
        return stream.polarizations * stream.candidates**parts * passes

    def _choose_as_one_channel(self, candidates: NDArray[np.uint8]) -> Picks:
        """A wide comb's chunks are short. Only all its channels together make a batch."""
        channels, count, dimensions, blocks, length = candidates.shape
        in_a_row = np.moveaxis(candidates, 0, 2).reshape(1, count, dimensions, -1, length)

        def choose(run: NDArray[np.uint8], offset: int) -> Picks:
            no_xpm = np.zeros((run.shape[3], self.stream.polarizations, length), np.float32)
            return self._search(part_energies(run[0], self.stream.dims), no_xpm, 0, offset)[None]

        picks = choose_in_threads(choose, in_a_row, self.stream, self._operations())
        return picks.reshape(channels, blocks, -1)

    def _choose_run(self, candidates: NDArray[np.uint8], offset: int) -> Picks:
        stream, filters, first = self.stream, self._filters, self._blocks_done + offset
        channels, _, _, blocks, length = candidates.shape
        picks = np.empty((channels, blocks, part_count(stream)), np.intp)
        # The sources of XPM: each channel's selected energies, in each slot so far.
        felt: list[list[NDArray[np.float32]]] = [[] for _ in range(channels)]
        for slot, (channel, neighbours) in product(range(min(self._slots, blocks)), self._order):
            own = candidates[channel, :, :, slot :: self._slots]
            rounds = own.shape[2]
            xpm = np.zeros((rounds, stream.polarizations, length), np.float32)
            for other in (*neighbours, channel):
                for other_slot, source in enumerate(felt[other]):
                    table = filters.table(channel, other, slot - other_slot)
                    xpm += filters.share(channel, other) * table(source[:rounds], first)
            energies = part_energies(own, stream.dims)
            best = self._search(energies, xpm, channel, first)
            picks[channel, slot :: self._slots] = best
            if self.xpm_channels or slot + 1 < self._slots:
                felt[channel].append(self._felt(take(own, best)))
        return picks

    def _felt(self, selected: NDArray[np.uint8]) -> NDArray[np.float32]:
        """Selected energies less their mean, as each polarization of another carrier feels them."""
        excess = part_energies(selected[None], dims=2)[:, :, 0, 0]
        excess -= self.stream.constellation.energy
        return 2 * excess + excess[:, ::-1] if self._is_joint() else 2 * excess

    def _search(
        self, energies: NDArray[np.float32], xpm: NDArray[np.float32], channel: int, first: int
    ) -> Picks:
        """Filter each part once. A combination's distortion is the sum of its parts'."""
        from .joint_search import best_joint
        from .search import chained_scores, own_scores

        stream, parts = self.stream, parts_per_polarization(self.stream)
        mean, spm = stream.constellation.energy, self._filters.table(channel, channel)
        if stream.dims == 4:
            # The other polarization is the same candidate's, and acts with half the weight.
            filtered = spm(energies + np.float32(0.5) * energies[:, ::-1], first, less=1.5 * mean)
        else:
            filtered = spm(energies, first, less=mean / parts)
        # The intra filter is 2 h less h(0) at zero lag, which acts on E less its mean.
        self_term = np.float32(spm.zero_lag)
        background = xpm + np.float32(spm.zero_lag * mean)
        terms = energies, filtered, background, self_term
        is_coupled = stream.dims < 4 and self._is_joint()
        if is_coupled and stream.states > 1:
            stages = chained_scores(*terms, stream.states)
        else:
            scores = score_in_slices(partial(own_scores, *terms, stream.states), stream)
            if is_coupled:
                return digits(best_joint(*terms, scores), stream, 2 * parts)
            stages = stages_apart(scores, stream)
        picks = self._trellis.best_picks(stages, channel, self.searched_parts())
        return picks.reshape(len(energies), -1)
