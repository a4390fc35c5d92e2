import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from flowpas import Cost, GraphError, Param, Symbols, SymbolsType, Waveform, WaveformType

from ...common.backlog import Backlog
from ...common.link import SPEED_OF_LIGHT
from ...common.overlap_save import OverlapSave, Samples, carrier, fft, ifft, joined, window_sizes
from ...common.phasors import phasors
from ...common.windows import energies
from ..acquisition import not_locked
from .ambiguity import LARGEST_OFFSET, Carrier, dispersed, find_carrier
from .stage import FEWEST_SYMBOLS, HEAD, PatternStage, require_length

_SPECTRUM_BINS = 256
#: Symbols of delay across one baud.
_LARGEST_SPREAD = 16_384


class CarrierSearch(PatternStage):
    """Find and undo a capture's mirrored spectrum, carrier offset and dispersion, by its pattern.

    The offset may be 20% of the baud. A second output channel has the capture's conjugate, treated
    alike, with which an equalizer undoes the receiver's skew and imbalance. The samples at either
    end that the dispersion leaves incomplete are dropped.
    """

    dispersion: float | None = Param(
        None, unit="ps/nm", doc="Of the whole link, in either sign. By default it is estimated."
    )
    wavelength: float = Param(1550, unit="nm", ge=100, le=100_000, doc="For the dispersion.")

    nominal_rate = True

    def setup(self, x: WaveformType, sent: SymbolsType) -> WaveformType:
        self._hold_pattern(x, sent)
        if x.channels != 1:
            raise GraphError(f"takes one channel, not {x.channels}. Put a conditioner before it.")
        self._baud = x.baud
        self._spread_per_unit = -1e-3 * (1e-9 * self.wavelength * x.baud) ** 2 / SPEED_OF_LIGHT
        if abs(self.dispersion or 0) > (most := abs(_LARGEST_SPREAD / self._spread_per_unit)):
            message = f"undoes up to {most:,.0f} ps/nm at this baud. Check the value's unit."
            raise GraphError(message, param="dispersion")
        return x.replace(channels=2)

    def cost(self) -> Cost:
        return Cost(0.05 + 2e-7 * self.context.symbols, 30e6)

    def start(self) -> None:
        self._head: Backlog | None = Backlog()
        self._waiting: Samples | None = None

    def work(self, x: Waveform, sent: Symbols) -> Waveform | None:
        self._sent = sent
        if self._head is not None:
            self._head.append(x)
            if self._head.end < 2 * HEAD:
                return None
            x = self._acquire(self._head)
        return self._trimmed(self._filter.push(x))

    def flush(self) -> Waveform | None:
        first = None
        if self._head is not None:
            samples = self._acquire(self._head)
            first = self._filter.push(samples)
        return self._trimmed(joined(first, self._filter.flush()))

    def _acquire(self, head: Backlog) -> Samples:
        require_length(head.end / 2, FEWEST_SYMBOLS)
        samples, self._head = head.span(0, head.end), None
        searched = samples[0, :, : 2 * HEAD]
        density = _density(searched)
        frequencies = np.fft.fftshift(np.fft.fftfreq(_SPECTRUM_BINS, 1 / 2))
        likeliest = _middle(frequencies, density)
        spread = None if self.dispersion is None else self.dispersion * self._spread_per_unit
        found = find_carrier(searched, self._one_period(self._sent)[0], likeliest, spread)
        if found is None:
            raise not_locked(
                f"the carrier search finds the pattern at no delay, at no offset within "
                f"{LARGEST_OFFSET:.0%} of the baud, and in neither mirror image. Check `baud` and "
                "`sample_rate`, that `sent` is this capture's pattern, the order of the columns, "
                "and that a signal stands above the noise. On a very long link, or behind fiber "
                "with a short pattern, give `dispersion`."
            )
        # What is reported is the capture's, once it is no longer mirrored.
        sign = -1 if found.is_mirrored else 1
        self._filter = self._new_filter(found, sign)
        self._edge = self._to_drop = math.ceil(1.2 * abs(found.spread) / 2) * 2
        self.findings = {
            "mirrored": found.is_mirrored,
            "offset_ghz": sign * found.offset * self._baud / 1e9,
            "dispersion_ps_nm": sign * found.spread / self._spread_per_unit + 0.0,
            "delay_symbols": self._edge / 2,
            "frequency": frequencies * self._baud,
            "density": density,
        }
        return samples

    def _new_filter(self, found: Carrier, sign: int) -> OverlapSave:
        guard = 2 * abs(found.spread) + 128 if found.spread else 0
        size, guard = window_sizes(guard, Fraction(1))
        turns = -sign * found.offset / 2
        ramp = phasors(2 * np.pi * (turns * np.arange(size) % 1))
        response = dispersed(-sign * found.spread, np.fft.fftfreq(size, 1 / 2))

        def undo(window: Samples, start: int) -> Samples:
            pair = [window.conj(), window] if found.is_mirrored else [window, window.conj()]
            both = np.concatenate(pair)
            both *= ramp * np.complex64(carrier(turns, 1, start))
            return ifft(fft(both) * response) if found.spread else both

        return OverlapSave(undo, size, guard, Fraction(1))

    def _trimmed(self, samples: Samples | None) -> Samples | None:
        samples = joined(self._waiting, samples)
        if samples is None:
            return None
        dropped = min(self._to_drop, samples.shape[-1])
        self._to_drop -= dropped
        ready = max(samples.shape[-1] - self._edge, dropped)
        self._waiting = samples[..., ready:] if self._edge else None
        return samples[..., dropped:ready]


def _density(samples: Samples) -> NDArray[np.float64]:
    """The power spectrum, from the lowest frequency up."""
    whole = samples[:, : samples.shape[-1] // _SPECTRUM_BINS * _SPECTRUM_BINS]
    windowed = whole.reshape(-1, _SPECTRUM_BINS) * np.hanning(_SPECTRUM_BINS).astype(np.float32)
    return np.fft.fftshift(energies(fft(windowed)).mean(axis=0)) + 1e-30


def _middle(frequencies: NDArray[np.floating], density: NDArray[np.float64]) -> float:
    """Of the signal's spectrum, roughly."""
    # Levels far from the middle one say more of the filters than of the carrier.
    level = np.clip(density / np.quantile(density, 0.75), 0.1, 0.4) - 0.1
    return float(level @ frequencies / max(level.sum(), 1e-30))
