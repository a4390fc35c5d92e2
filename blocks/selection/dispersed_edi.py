"""The EDI of the signed sequence after dispersion, averaged along the link."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas import Channel, Cost, GraphError, Param
from flowpas.parallel import parallel_map

from ..common.launch import channels_sent
from ..common.link import Link
from .candidates import Picks, combination_count, part_count
from .coarse_link import kerr_steps
from .dispersed_block import DispersedBlock, spread
from .metric import Metric
from .operations import dispersed_operations

_SECONDS_PER_SAMPLE = 1e-9
_SAMPLES_PER_JOB = 1 << 22
_LANES = 16


class DispersedEDI(Metric, name="dispersed_edi"):
    """The EDI of a signed candidate after dispersion, averaged along the link.

        D = sum_z a(z) integral (integral_w (P(z, t) - mean P(z, t)))^2 dt / (l w mean E)

    P is the power of the candidate's pulses alone, in both polarizations, after the dispersion up
    to the place z at the channel's own frequency. The inner integral is a sliding window of w
    symbols, and a(z) is the place's share of the Kerr effect. The idea is that of Liu, Awwad,
    Hafermann and Jaouen (arXiv 2312.13780), and the details are this package's.
    """

    window: int = Param(2, ge=1, le=1024, doc="Symbols in the window, over all subcarriers.")
    places: int = Param(4, ge=1, le=64, doc="Places in each span at which the EDI is taken.")
    link: str | None = Param(None, doc="The block at the link's end, where there are several.")

    sign_aware = True
    _choose_bypasses_score = True

    def setup(self) -> None:
        link = self._modelled_link(self.link)
        channels = channels_sent(link, self.stream)
        #: Channels with the same dispersion share their tables.
        self._centres = [one.centre if link.varies_with_frequency else 0.0 for one in channels]
        self._blocks = {
            centre: self._dispersed(link, channels[0], centre)
            for centre in dict.fromkeys(self._centres)
        }

    def _dispersed(self, link: Link, channel: Channel, centre: float) -> DispersedBlock:
        length, count = self.stream.length or 1, channel.subcarriers
        rows = count if channel.deal_length == 1 else 1
        if length <= rows:
            raise GraphError(
                f"has blocks of {length} symbol(s) on {rows} carrier(s), and dispersed_edi needs "
                "more than one on a carrier. Use longer shaper blocks, or `deal: blocks`.",
                param="metric",
            )
        steps = kerr_steps(link, self.places, centre)
        # Without a Kerr effect any weights will do.
        weights = abs(steps.phases) if steps.phases.any() else np.ones_like(steps.phases)
        places = _merged(steps.dispersions / count**2, weights, math.ceil(length / rows))
        window = max(round(2 * self.window / count), 1)
        return DispersedBlock(length, rows, window, link.rolloff, *places)

    def start(self) -> None:
        from .dispersed_lanes import DispersedLanes

        scale = self.stream.constellation.scale
        self._lanes = {key: DispersedLanes(block, scale) for key, block in self._blocks.items()}

    def score(self, symbols: NDArray[np.complex128]) -> NDArray[np.float64]:
        """With the dispersion of the first channel."""
        return self._blocks[self._centres[0]].edi(symbols)

    def score_combinations(self, candidates: NDArray[Any], picks: Picks) -> NDArray[np.float64]:
        channels, _, _, blocks, _ = candidates.shape
        candidates, picks = np.ascontiguousarray(candidates), np.ascontiguousarray(picks)
        trials = blocks * len(picks)
        step = _LANES * math.ceil(_SAMPLES_PER_JOB / (_LANES * self._samples()))
        scores = np.empty((channels, trials))

        def score_run(job: tuple[int, int]) -> None:
            channel, first = job
            lanes, end = self._lanes[self._centres[channel]], min(first + step, trials)
            scores[channel, first:end] = lanes.scores(candidates[channel], picks, first, end)

        firsts = range(0, trials, step)
        parallel_map(score_run, [(row, first) for row in range(channels) for first in firsts])
        return scores.reshape(channels, blocks, len(picks))

    def cost(self) -> Cost:
        stream = self.stream
        combinations = combination_count(stream, part_count(stream))
        trials = stream.channels * combinations * self.context.symbols / (stream.length or 1)
        tables = sum(int(block.grids().sum()) for block in self._blocks.values())
        return Cost(
            trials * self._samples() * _SECONDS_PER_SAMPLE,
            memory=2e7 + 64 * tables + 16 * _LANES * self._samples() + 64 * combinations,
            threaded=True,
        )

    def report(self) -> Mapping[str, Any]:
        blocks, polarizations = self._blocks.values(), self.stream.polarizations
        return {
            "places": max(len(block.weights) for block in blocks),
            "metric_operations": max(
                dispersed_operations(block, polarizations) for block in blocks
            ),
        }

    def _samples(self) -> int:
        """Of one trial, over all its places and sequences."""
        each = (block.rows * int(block.grids().sum()) for block in self._blocks.values())
        return self.stream.polarizations * max(each)


def _merged(
    dispersions: NDArray[np.float64], weights: NDArray[np.float64], duration: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Where a pulse is wider than the block, one place stands for each octave of dispersion."""
    dispersions, weights = dispersions[weights > 0], weights[weights > 0]
    widths = spread(dispersions) / duration
    octaves = np.sign(dispersions) * np.ceil(np.log2(np.maximum(widths, 1)))
    keys = np.stack([octaves, np.where(octaves == 0, dispersions, 0)], axis=1)
    groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    totals = np.bincount(groups, weights).astype(np.float64)
    return np.bincount(groups, weights * dispersions) / totals, totals
