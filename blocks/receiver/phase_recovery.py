"""Carrier phase recovery: from the pilots, and by blind phase search."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from flowpas import Block, Constellation, Cost, GraphError, Param, Symbols, SymbolsType

from ..common.gain import least_squares_gain
from ..common.overlap_save import OverlapSave, Samples
from ..common.phasors import phasors, unit_phasors
from ..common.pilot_layout import PilotLayout
from ..common.subcarriers import Dealing
from ..common.windows import energies, sent_rows
from ..impairments import Laser, LocalOscillator
from .acquisition import not_locked, window_sums
from .any_format_search import AnyFormatSearch
from .dsp_receiver import DspReceiver

_LONGEST_WINDOW = 65_536
#: The gain is estimated over this many symbols, and pilots, at the least.
_GAIN_SYMBOLS = 32_768
_GAIN_PILOTS = 512
_GAIN_SUBCARRIER_SYMBOLS = 2048
#: The phase that picks the quadrant comes from this many known symbols on either side.
_GUIDE_PILOTS = 8
_GUIDE_SYMBOLS = 64
#: The share of a locked stream's power that is the known symbols', at the least.
_LEAST_MATCH = 0.25
#: Entries of the cost table for a unit of the grid of odd integers.
TABLE_STEPS = 256
# On that grid. A sharper likelihood would fall between the test phases.
_LEAST_VARIANCE = 0.05


def cost_table(constellation: Constellation, variance: float) -> NDArray[np.float32]:
    """-log p(x) of one real dimension under the shaped prior, for x from 0, on the odd grid."""
    x = (np.arange(2 * math.isqrt(constellation.qam) * TABLE_STEPS) + 0.5) / TABLE_STEPS
    prior = np.tile(constellation.probabilities, 2)
    points = np.concatenate([constellation.amplitudes, -constellation.amplitudes])[prior > 0]
    terms = np.log(prior[prior > 0, None]) - (x - points[:, None]) ** 2 / (2 * variance)
    return (-np.logaddexp.reduce(terms, axis=0)).astype(np.float32)


class _PhaseRecovery(Block, abstract=True):
    window: int = Param(
        256, ge=2, le=_LONGEST_WINDOW, doc="Symbols that give a phase, half on either side."
    )
    joint: bool = Param(True, doc="Whether the polarizations share one phase.")

    batched = True

    def setup(self, received: SymbolsType, sent: SymbolsType | None = None) -> SymbolsType:
        if received.channels != 1:
            raise GraphError(
                f"takes one channel, not {received.channels}. Put a dsp_receiver before it."
            )
        self._layout, self._dealing = PilotLayout.of(received), Dealing.of(received)
        self._spacing = self._layout.spacing if self._layout else None
        self.frame = self._dealing.frame
        if self._spacing is None and sent is None:
            raise GraphError(
                "cannot tell the quadrant without pilots. Put a pilot_inserter before the pulse "
                f"shaper, or connect the sent symbols to {self.context.name}.sent."
            )
        self._check_gain_upstream()
        self._rows = sent_rows(received, sent) if sent else slice(None)
        self._guide_reach = _GUIDE_PILOTS * self._spacing if self._spacing else _GUIDE_SYMBOLS
        reach = max(self.window // 2, self._guide_reach)
        hop = max(_GAIN_SYMBOLS, _GAIN_PILOTS * (self._spacing or 1))
        if sent:
            hop = max(hop, _GAIN_SUBCARRIER_SYMBOLS * received.subcarriers)
        self._hop = math.ceil(hop / self.frame) * self.frame
        # The end of a stream takes its gain from the guard.
        instants = math.ceil(max(reach, self._hop // 16) / received.subcarriers)
        self._guard = instants * received.subcarriers
        unsettled = max(received.transient, sent.transient if sent else 0) + self.frame - 1
        return received.replace(
            constellation=received.constellation or (sent.constellation if sent else None),
            transient=unsettled + reach,
            fitted_gain=sent is not None,
        )

    def _check_gain_upstream(self) -> None:
        is_wandering = False
        for block in self.context.feeders():
            if isinstance(block, Laser | LocalOscillator):
                is_wandering |= bool(block.linewidth or block.frequency_offset)
            elif isinstance(block, _PhaseRecovery):
                is_wandering = False
            elif isinstance(block, DspReceiver) and is_wandering and block.gain != "known":
                name = block.context.name
                raise GraphError(
                    f"follows {name}, whose gain is fitted as if the lasers' phase stood still. "
                    f"Give {name} `gain: known`.",
                    param=f"{name}.gain",
                )

    def start(self) -> None:
        size = self._hop + 2 * self._guard
        self._windows = OverlapSave(self._recover, size, self._guard, Fraction(1))
        self._position = 0

    def work(self, received: Symbols, sent: Symbols | None = None) -> Symbols | None:
        received = self._dealing.in_time(received)
        count = received.shape[-1]
        if self._layout:
            pilots = self._layout.laid_out(self._position, count)[None]
        else:
            pilots = np.zeros_like(received)
        self._position += count
        reference = pilots if sent is None else self._dealing.in_time(sent[self._rows])
        return self._as_sent(self._windows.push(np.concatenate([received, pilots, reference])))

    def flush(self) -> Symbols | None:
        return self._as_sent(self._windows.flush())

    def _as_sent(self, symbols: Samples | None) -> Samples | None:
        return None if symbols is None else self._dealing.as_sent(symbols)

    def _recover(self, window: Samples, start: int) -> Samples:
        received, pilots, reference = window
        known = pilots if self._spacing else reference
        guide = unit_phasors(self.correlations(received, known, self._guide_reach))
        gain = abs(least_squares_gain(received * guide.conj(), known))
        signal = gain**2 * energies(known).sum(axis=-1, keepdims=True)
        total = np.sum(energies(received), axis=-1, keepdims=True, where=known != 0)
        if not np.all(signal > _LEAST_MATCH * total):
            raise not_locked(
                f"its input does not match the {'pilots' if self._spacing else 'sent symbols'} "
                f"after {start + self._guard:,} symbols. Check that a signal arrives, with its "
                "frequency offset removed and its polarizations apart."
            )
        scaled = (received / gain).astype(np.complex64)
        turned = received * self.carrier(scaled, known, guide).conj()
        if "sent" in self.context.inputs:
            in_turn = Dealing(self._dealing.subcarriers)
            rows = in_turn.dealt(turned[None])
            gains = least_squares_gain(rows, in_turn.dealt(reference[None]))
            return in_turn.gathered(rows * (1 / gains).astype(np.complex64))
        # The Kerr effect turns the pilots less than the data, so only their size is trusted.
        gain = abs(least_squares_gain(turned, reference))
        return (turned * (1 / gain).astype(np.complex64))[None]

    def correlations(self, received: Samples, known: Samples, reach: int) -> Samples:
        """At each symbol, the sum of r conj(s) over the other known symbols within `reach`."""
        products = received * known.conj()
        if self.joint:
            products = products.sum(axis=0, keepdims=True)
        return window_sums(products, reach).astype(np.complex64)

    def carrier(self, received: Samples, known: Samples, guide: Samples) -> Samples:
        """exp(j phase) at each symbol of unit gain. `guide` is a rough one that never slips."""
        raise NotImplementedError


class PilotPhaseRecovery(_PhaseRecovery):
    """Remove the carrier's phase, as the pilots within a sliding window show it.

        phase(n) = arg of the sum of r(k) conj(p(k)), over 0 < |k - n| <= window / 2

    The phase is absolute, so it cannot slip. The output is divided by the least-squares gain of
    the pilots. If `sent` is connected, it gives a complex gain as in `dsp_receiver`, and in a
    stream without pilots all its symbols serve as pilots: that is the ideal, data-aided recovery.
    No symbol enters its own estimate. Subcarriers share one phase, and `window` counts the
    symbols of them all.
    """

    window: int = Param(
        512, ge=2, le=_LONGEST_WINDOW, doc="Symbols that give a phase, half on either side."
    )

    def setup(self, received: SymbolsType, sent: SymbolsType | None = None) -> SymbolsType:
        output = super().setup(received, sent)
        if self._spacing and self.window < 2 * self._spacing:
            raise GraphError(
                f"needs a pilot on either side of each symbol, and they are {self._spacing} apart. "
                f"Use a window of at least {2 * self._spacing}.",
                param="window",
            )
        return output

    def cost(self) -> Cost:
        return Cost(200e-9 * self.context.symbols, 600 * self._hop, threaded=True)

    def carrier(self, received: Samples, known: Samples, guide: Samples) -> Samples:
        return unit_phasors(self.correlations(received, known, self.window // 2))


class BlindPhaseSearch(_PhaseRecovery):
    """Remove the carrier's phase, as the test phase that makes a window of symbols likeliest.

        phase(n) = arg max of the sum of log p(r(k) exp(-j phase)), over 0 < |k - n| <= window / 2

    p is the constellation's density in the measured noise, or at a pilot that pilot's own. It may
    be any in two or four dimensions, with any probabilities and rotational symmetry.
    A parabola interpolates between the test phases. A symbol is left out of its own estimate, or
    a short window would fit its noise and flatter the SNR. The pilots give the quadrant at every
    symbol, so it cannot slip, and the output is divided by their least-squares gain. If `sent` is
    connected it gives a complex gain as in `dsp_receiver`, and in a stream without pilots the
    quadrant too. Subcarriers share one phase, and `window` counts the symbols of them all.
    """

    test_phases: int = Param(32, ge=4, le=256, doc="Over a quarter turn.")

    def setup(self, received: SymbolsType, sent: SymbolsType | None = None) -> SymbolsType:
        output = super().setup(received, sent)
        if output.constellation is None:
            raise GraphError("does not know the constellation. Name it in the symbols' source.")
        self._constellation = known = output.constellation
        if known.dimensions == 4 and not self.joint:
            raise GraphError(
                f"cannot search each polarization alone, as a point of {known.name} spans both. "
                "Set `joint: true`, or use a pilot_phase_recovery.",
                param="joint",
            )
        self._search = None if known.is_square else AnyFormatSearch(known, self.test_phases)
        return output

    def cost(self) -> Cost:
        seconds, memory = 6e-9 * self.test_phases, 8 * self.window * self.test_phases
        if self._search:
            seconds = self._search.seconds()
            memory = 4 * (self._hop + 2 * self._guard) * self._search.tests
        seconds = (200e-9 + seconds) * self.context.symbols
        return Cost(seconds, 600 * self._hop + memory, threaded=True)

    def carrier(self, received: Samples, known: Samples, guide: Samples) -> Samples:
        noise = np.mean(energies(received * guide.conj() - known), where=known != 0)
        reach = self.window // 2
        pilots = known if self._spacing else np.zeros_like(known)
        evidence = self.correlations(received, pilots, reach)
        # Pilots are no points of the constellation. A zero costs the same at every phase.
        data = np.where(pilots == 0, received, 0)
        if self._search is None:
            return phasors(self._square_phases(data, evidence, guide, noise / 2))
        variance = max(noise / 2, self._search.least_variance)
        evidence /= np.float32(variance)
        return phasors(self._search.phases(data, evidence, guide, variance, reach))

    def _square_phases(
        self, data: Samples, evidence: Samples, guide: Samples, variance: float
    ) -> NDArray[np.float64]:
        """For square QAM, whose real dimensions share one short table."""
        from .kernels import search_phases

        scale, reach = self._constellation.scale, self.window // 2
        on_grid = max(variance / scale**2, _LEAST_VARIANCE)
        table = cost_table(self._constellation, on_grid)
        evidence = evidence / np.float32(on_grid * scale**2)
        in_steps = data * np.float32(TABLE_STEPS / scale)
        phases = np.empty(guide.shape)
        for row, group in enumerate(np.split(in_steps, len(phases))):
            by_instant = np.ascontiguousarray(group.T, np.complex64)
            search_phases(by_instant, evidence[row], table, self.test_phases, reach, phases[row])
        quarters = np.rint((np.angle(guide) - phases) / (np.pi / 2))
        return np.asarray(phases + quarters * (np.pi / 2))
