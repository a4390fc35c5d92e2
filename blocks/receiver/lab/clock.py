import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from flowpas import Bits, BitsType, Cost, Param, Symbols, SymbolsType, Waveform, WaveformType

from ...common.backlog import Backlog
from ...common.band_filter import Reals
from ...common.overlap_save import Samples
from ...common.phasors import phasors
from ...common.sinc_table import sinc_table
from ...common.windows import energies
from ..acquisition import not_locked
from .placing import LONGEST_HEADER, PROBE, correlations, place_pattern
from .stage import FEWEST_SYMBOLS, HEAD, PatternStage, require_length

#: The timing is measured on pieces of this many symbols, so many at a time.
_PIECE, _BATCH = 224, 16
#: Samples to either side at which a piece is looked for. With the piece, they fill an FFT.
_REACH = 32
#: A piece that is there peaks at this multiple of its mean level, or more.
_LEAST_CONTRAST = 4.0
#: Symbols at either end of the capture that lack neighbours, and are not scored.
_EDGE = 24
#: Samples by which half of the pieces may lie off an even clock.
_LARGEST_SCATTER = 0.4
#: The profile's harmonics up to 3/4 of the baud, which 2 samples a symbol hold without aliases.
_HARMONICS = np.arange(1, 3 * _REACH // 4)
_OMEGAS = np.pi * _HARMONICS / _REACH
#: Of the interpolator's table.
_KAISER_BETA, _TABLE_STEPS = 6, 2048


class Retimed(NamedTuple):
    out: Waveform
    reference: Symbols
    known: Bits


class ClockRecovery(PatternStage):
    """Find the looped pattern in a capture, and resample the capture on the transmitter's clock.

    `reference` has the sent symbols, lined up with `out`. `known` is 0 where there are none, as in
    a header. Each polarization may have its own delay. The timing of each 224 symbols is a straight
    line through that of the others in a `window`. The first channel is measured, and all are moved.
    """

    window: int = Param(32_768, ge=2048, le=1 << 18, doc="Symbols over which the clock is even.")

    nominal_rate = True

    def setup(
        self, x: WaveformType, sent: SymbolsType
    ) -> tuple[WaveformType, SymbolsType, BitsType]:
        self._hold_pattern(x, sent)
        self.produces = {"out": 2, "reference": 1, "known": 1}
        self.frame, self.batched, self.last_frame = 2, True, "drop"
        self._is_4d = sent.constellation is not None and sent.constellation.dimensions == 4
        return x, sent.replace(transient=math.ceil(x.transient / 2)), BitsType()

    def cost(self) -> Cost:
        return Cost(0.02 + 4e-7 * self.context.symbols, 30e6)

    def start(self) -> None:
        self._samples = Backlog()
        #: Each piece's delay in samples, and the weight of that measurement.
        self._measured = Backlog()
        self._pattern: Samples | None = None
        self._is_placed = False
        #: The harmonics of a piece's profile, where it is on time.
        self._shape: NDArray[np.complex128] | None = None
        #: The latest delay in samples, and the carrier's turns in a symbol.
        self._delay = self._turns = 0.0
        self._pieces_given = 0
        #: Pieces on either side that time each one.
        self._half = self.window // (2 * _PIECE)

    def work(self, x: Waveform, sent: Symbols) -> Retimed | None:
        if self._pattern is None:
            self._pattern = self._one_period(sent)
            #: Samples that hold the pattern's beginning, and that of its second copy.
            self._head = 2 * (HEAD + self._pattern.shape[-1] + LONGEST_HEADER + 10 * PROBE)
        self._samples.append(x)
        return self._advance(is_complete=False) if self._samples.end >= self._head else None

    def flush(self) -> Retimed | None:
        if self._pattern is None:
            raise not_locked("the dispersion is longer than the capture. Give it more data.")
        return self._advance(is_complete=True)

    def _place(self) -> None:
        assert self._pattern is not None
        require_length(self._samples.end / 2, FEWEST_SYMBOLS)
        head = self._samples.span(0, min(self._samples.end, self._head))
        placing = self._placing = place_pattern(head, self._pattern, self._is_4d)
        if self._is_4d and np.ptp(placing.origins):
            raise not_locked(
                f"the polarizations were sent {np.ptp(placing.origins):,} symbols apart and then "
                "mixed, which parts the halves of a 4D point. Send them together."
            )
        #: The symbols at which the output begins, and at which the pattern ends for good.
        self._first = max(placing.first - _EDGE, -int(placing.delays.min()) // 2, 0)
        self._last = math.inf
        if placing.gap is None:
            self._last = int(placing.origins.min()) + self._pattern.shape[-1]
        self._is_placed = True

    def _advance(self, is_complete: bool) -> Retimed | None:
        if not self._is_placed:
            self._place()
        given = []
        while not self.has_ended:
            start = self._first + self._measured.end * _PIECE
            arrived = (self._samples.end - self._placing.delays.max() - self._delay) / 2
            if not is_complete and arrived < start + (_BATCH + 1) * _PIECE:
                break
            self._end = int(min(arrived - _EDGE, self._last))
            self._measure(start)
            self.has_ended = start + _BATCH * _PIECE >= self._end
            ready = self._measured.end - (0 if self.has_ended else self._half)
            while self._pieces_given + _BATCH <= ready:
                given.append(self._retime())
        if self.has_ended and arrived > self._last + LONGEST_HEADER and self._may_loop:
            self.context.warn(
                "finds no second copy of the pattern, so the score ends with the first."
            )
        earliest = 2 * (self._first + (self._pieces_given - 2) * _PIECE) + self._delay
        self._samples.forget(int(earliest + self._placing.delays.min() - self.window / 100))
        self._measured.forget(self._pieces_given - self._half)
        if not given:
            return None
        return Retimed(*(np.concatenate(part, axis=-1) for part in zip(*given, strict=True)))

    def _symbols(self, start: int) -> tuple[Samples, NDArray[np.bool_]]:
        times = np.arange(start, start + _BATCH * _PIECE)
        sent, known = self._placing.symbols(start, start + len(times))
        return sent, known & (times >= self._first + _EDGE) & (times < self._end)

    def _lined_up(self, start: int, stop: int) -> Samples:
        """Samples without the delay between the polarizations, and with the signal first."""
        rows = []
        for row, delay in enumerate(self._placing.delays.tolist()):
            samples = self._samples.span(start + delay, stop + delay)[:, row]
            rows.append(samples[::-1] if self._placing.channels[row] else samples)
        return np.stack(rows, axis=1)

    def _measure(self, start: int) -> None:
        """The delays of a batch of pieces, by the power of their correlation with the pattern.

        That power does not change as the polarization or the phase turns.
        """
        sent, known = self._symbols(start)
        angles = np.asarray(2 * np.pi * self._turns * np.arange(len(known)), np.float64)
        sent = np.asarray(np.where(known, sent, 0) * phasors(angles))
        whole, size = round(self._delay), _PIECE + _REACH
        first = 2 * start + whole - _REACH
        samples = self._lined_up(first, first + 2 * (len(known) + _REACH))[0]
        pieces = sliding_window_view(samples, 2 * size, axis=-1)[:, :: 2 * _PIECE]
        sums = correlations(pieces, sent.reshape(-1, _BATCH, _PIECE), size)[..., : 2 * _REACH]
        profiles = energies(sums).sum(axis=(0, 1))
        shares = known.reshape(_BATCH, _PIECE).mean(axis=-1)
        is_due = shares > 0.5
        is_seen = is_due & (profiles.max(axis=-1) > _LEAST_CONTRAST * profiles.mean(axis=-1))
        if is_seen.sum() < is_due.sum() / 2 or (self._shape is None and not is_seen.any()):
            raise not_locked(
                f"the clock recovery loses the pattern near symbol {start:,}. Check that the "
                "capture has no break there, and that `sent` is the whole pattern."
            )
        delays = np.zeros(_BATCH)
        if is_seen.any():
            delays[is_seen] = whole + self._shifts(profiles[is_seen])
            self._delay = float(np.median(delays[is_seen][-5:]))
            strong = sums[..., profiles.sum(axis=0).argmax()] * is_seen
            angle_per_piece = np.angle(np.vdot(strong[..., :-1], strong[..., 1:]))
            self._turns += angle_per_piece / (2 * np.pi * _PIECE)
        self._measured.append(np.stack([delays, shares * is_seen]))

    def _shifts(self, profiles: Reals) -> Reals:
        """Samples by which each profile lies behind the middle of its lags."""
        spectra = np.fft.rfft(np.fft.ifftshift(profiles, axes=-1))[:, _HARMONICS]
        if self._shape is None:
            shape = spectra[:4].sum(axis=0)
            # The peak is brought to the symbol's centre, where the equalizer needs fewest taps.
            centre = _best_shifts(shape[None] * (1 - _HARMONICS / _REACH))
            self._shape = shape * np.exp(1j * _OMEGAS * centre * (abs(centre) < 3))
        return _best_shifts(spectra * self._shape.conj())

    def _retime(self) -> Retimed:
        start = self._first + self._pieces_given * _PIECE
        delays, slopes = self._lines(start)
        sent, known = self._symbols(start)
        count = len(known)
        if self.has_ended:
            count = int(np.clip(self._end + _EDGE - start, 0, count))
        out = self._resampled(2 * start, 2 * count, delays, slopes)
        if not self._pieces_given:
            self._note(delays, slopes)
        self._pieces_given += _BATCH
        return Retimed(out, sent[None, :, :count], known[None, :count].astype(np.uint8))

    def _resampled(self, start: int, count: int, delays: Reals, slopes: Reals) -> Samples:
        """`count` samples from `start` on, each piece's along its line."""
        from .kernels import INTERPOLATOR_REACH, interpolate

        within = np.arange(2 * _PIECE) / (2 * _PIECE) - 0.5
        late = (delays[:, None] + slopes[:, None] * within).ravel()
        times = late[:count] + start + np.arange(count)
        first = start + math.floor(delays.min()) - 2 * INTERPOLATOR_REACH
        length = count + int(np.ptp(delays)) + 5 * INTERPOLATOR_REACH
        samples = self._lined_up(first, first + length)
        rows = samples.reshape(-1, length)
        out = np.empty((len(rows), count), np.complex64)
        table = sinc_table(INTERPOLATOR_REACH, _KAISER_BETA, _TABLE_STEPS)
        interpolate(rows, times - first, table, out)
        return out.reshape(*samples.shape[:-1], count)

    def _lines(self, start: int) -> tuple[Reals, Reals]:
        """The next batch's delays and their rises over a piece, each from the other pieces."""
        half, given = self._half, self._pieces_given
        measured = self._measured.span(given - half, given + _BATCH + half)
        delays, weights = sliding_window_view(measured, 2 * half + 1, axis=-1)
        steps = np.arange(-half, half + 1)
        others = weights * (steps != 0)
        total = np.maximum(others.sum(axis=-1), 1e-9)
        middles, means = others @ steps / total, np.sum(others * delays, axis=-1) / total
        centred = steps - middles[:, None]
        # Two or three pieces cannot tell a slope.
        slopes = np.sum(others * centred * delays, -1) / (np.sum(others * centred**2, -1) + 0.2)
        lines = np.where(others.any(axis=-1), means - slopes * middles, self._delay)
        misses = abs(lines - delays[:, half])[weights[:, half] > 0]
        if len(misses) > 2 and np.median(misses) > _LARGEST_SCATTER:
            raise not_locked(
                f"the clock recovery finds no even clock near symbol {start:,}. Check that the "
                "capture has no break there, or shorten `window`."
            )
        return lines, np.clip(slopes, -1, 1)

    def _note(self, delays: Reals, slopes: Reals) -> None:
        placing = self._placing
        error = slopes[-1] / (2 * _PIECE)
        period = placing.pattern.shape[-1] + (placing.gap or 0)
        late = (delays[0] + placing.delays[0]) / 2 - error * (self._first + _PIECE / 2)
        apart = np.diff(placing.delays).sum() / 2 + np.diff(placing.origins).sum()
        self.findings = {
            "delay_symbols": float(placing.origins[0] + late),
            "polarization_delay_symbols": float((apart + period / 2) % period - period / 2),
            "period_symbols": period,
            "header_symbols": placing.gap or placing.first,
            "clock_ppm": 1e6 * float(error),
        }


def _best_shifts(products: NDArray[np.complex128]) -> Reals:
    """Where each cross-correlation peaks, given its harmonics: on a grid, then by Newton's rule."""
    grid = np.arange(-_REACH, _REACH, 0.5)
    shifts = grid[(products @ np.exp(1j * np.outer(_OMEGAS, grid))).real.argmax(axis=-1)]
    for _ in range(2):
        turned = products * np.exp(1j * np.outer(shifts, _OMEGAS))
        shifts -= np.clip(turned.imag @ _OMEGAS / (turned.real @ _OMEGAS**2), -0.5, 0.5)
    return np.asarray(shifts)
