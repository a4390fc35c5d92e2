"""The standard deviation of the lowpass model's phase."""

import math
from fractions import Fraction
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from flowpas import Cost, GraphError, Param, Sink, Symbols, SymbolsType

from ..common.batches import MOST_BATCHES, Ratio
from ..common.link_blocks import link_downstream
from ..common.overlap_save import OverlapSave, Samples
from ..common.windows import energies
from .lowpass import FORM_DOC, Form, PhaseFilter
from .neighbourhood import Neighbourhood

# Batches of this many filter memories are nearly independent.
_MEMORIES_A_BATCH = 2


class PhaseNoise(Sink):
    """The nonlinear phase noise that the lowpass model predicts from the sent symbols.

    Feed it all channels, from the block that feeds the link. It learns the link and the channel
    plan from those blocks, which need not run. Gives `std`, the standard deviation of
    gamma D(n) in rad, pooled over the polarizations, with its 95% half-width `std_ci95`, the
    `mean` phase, and the `symbols` that were scored: the run's, less the filter's memory at
    either end.
    """

    xpm_channels: int = Param(2, ge=0, doc="Channels on either side that cause XPM.")
    channel: int | None = Param(
        None, ge=0, doc="From 0, the shortest wavelength. By default the centre, channels // 2."
    )
    form: Form = Param("full", doc=FORM_DOC)
    link: str | None = Param(None, doc="The block at the link's end, where there are several.")

    frame = 4096

    def after_setup(self) -> None:
        sent = self.context.inputs["sent"]
        assert isinstance(sent, SymbolsType)
        feeder = self.context.feeders()[-1].context
        link = link_downstream(feeder, self.link)
        if not link.spans() or link.baud is None or link.power is None:
            raise GraphError(
                f"finds no link after {feeder.name}. Feed it from the block that feeds a pulse "
                "shaper, a launch and a fiber, or a channel model."
            )
        self._comb = Neighbourhood.around(link, sent, self.channel, self.xpm_channels)
        self._check_plan()
        self._filter = PhaseFilter(self._comb, self.form)
        self._check_length(self.context.symbols)

    def _check_plan(self) -> None:
        link = self._comb.link
        if (count := self._comb.channels[0].subcarriers) > 1:
            raise GraphError(
                f"does not support subcarriers, and the link has {count}. To see their phase "
                "noise, send them as channels of their own."
            )
        others = [one.transmitter for one in link.plan if one.transmitter != link.transmitter]
        if others and self.xpm_channels:
            self.context.warn(
                f"leaves out the XPM from {' and '.join(dict.fromkeys(others))}, whose symbols it "
                "does not get."
            )

    def _check_length(self, symbols: int) -> None:
        # One memory is lost at either end, and an interval needs two batches.
        least = 4 * self._filter.memory
        if symbols < least:
            raise GraphError(
                f"needs at least {least:,} symbols, as its filters reach {self._filter.memory:,} "
                f"either way, but gets {symbols:,}. Raise `symbols`, or lower `xpm_channels`."
            )

    def cost(self) -> Cost:
        return self._filter.cost(self.context.symbols)

    def start(self) -> None:
        self._filter.start()
        self._stream = OverlapSave(self._phase, self._filter.size, self._filter.guard, Fraction(1))
        memory = self._filter.memory
        scored = self.context.symbols - 2 * memory
        batches = int(np.clip(scored // (_MEMORIES_A_BATCH * memory), 2, MOST_BATCHES))
        self._batch_length = math.ceil(scored / batches)
        # For each polarization and batch, the sums of the phase to the powers 0, 1 and 2.
        self._sums = np.zeros((3, self._comb.polarizations, batches))
        self._energy = 0.0
        self._taken = self._filtered = 0

    def work(self, sent: Symbols) -> None:
        self._energy += float(energies(sent).sum())
        self._taken += sent.shape[-1]
        self._score(self._stream.push(sent))

    def _phase(self, window: Samples, start: int) -> Samples:
        return cast(Samples, self._filter.phase(window))

    def _score(self, phases: NDArray[Any] | None) -> None:
        if phases is None:
            return
        memory = self._filter.memory
        instants = self._filtered + np.arange(phases.shape[-1])
        self._filtered += phases.shape[-1]
        is_settled = (instants >= memory) & (instants < self._taken - memory)
        batches = self._sums.shape[-1]
        batch = np.minimum((instants[is_settled] - memory) // self._batch_length, batches - 1)
        for exponent, sums in enumerate(self._sums):
            for row, phase in zip(sums, phases[:, is_settled], strict=True):
                row += np.bincount(batch, phase**exponent, batches)

    def result(self) -> dict[str, Any]:
        self._check_length(self._taken)
        if not self._energy:
            raise GraphError("got only zeros. Connect the transmitted symbols.")
        self._score(self._stream.flush())
        counts, sums, squares = self._sums[..., self._sums[0, 0] > 0]
        means = sums.sum(axis=1, keepdims=True) / counts[0].sum()
        deviations = squares - 2 * means * sums + means**2 * counts
        variance = Ratio(deviations.sum(axis=0), counts.sum(axis=0))
        std = math.sqrt(max(variance.value, 0.0))
        unit_power = self._comb.watts * len(self._comb.channels) * self._taken / self._energy
        return {
            "std": unit_power * std,
            "std_ci95": unit_power * variance.half_width / (2 * std) if std else 0.0,
            "mean": unit_power * float(means.mean()),
            "symbols": int(counts[0].sum()),
        }
