"""Finding the pilots in a waveform whose delay, polarization and frequency are unknown."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError, WaveformType
from flowpas.errors import RunError

from ..common.overlap_save import Samples, fft
from ..common.pilot_layout import PilotLayout
from .stretches import RUN, Stretch

#: Pilots that a receiver looks at before it gives any output.
ACQUISITION_PILOTS = 1024
#: The fewest that will do, where a stream ends before that.
FEWEST_PILOTS = 256
#: The search widens in these steps, in samples to either side. An offset carrier on a dispersive
#: link delays the signal.
_REACHES = (64, 256, 2048)
_PADDING = 4
_DRIFT = 7
# Noise alone reaches about 2 times the mean level, and a signal at 0 dB over 10.
_LEAST_CONTRAST = 5.0


@dataclass(frozen=True)
class Sighting:
    #: Samples by which the pilots are late, midway between their first and last `lags`.
    delay: int
    #: Every delay at which they stand out. PMD splits the pulse.
    lags: list[int]
    #: Turns of the carrier from one pilot to the next. On one carrier, up to whole turns.
    turns: float

    @property
    def spread(self) -> int:
        """Samples between the first arrival and the last, without a single pulse's own width."""
        return max(self.lags[-1] - self.lags[0] - 2, 0)


def not_locked(cause: str) -> RunError:
    return RunError(f"did not lock: {cause}")


def checked_layout(waveform: WaveformType) -> PilotLayout:
    """Where the pilots lie, in a waveform that a pilot-aided block can take."""
    if waveform.channels != 1 or waveform.samples_per_symbol != 2:
        raise GraphError(
            f"takes one channel at 2 samples a symbol, not {waveform.channels} at "
            f"{waveform.samples_per_symbol}. Put a dispersion_compensator before it."
        )
    layout = PilotLayout.of(waveform)
    if layout is None:
        raise GraphError("needs pilots. Put a pilot_inserter before the pulse shaper.")
    return layout


def window_sums(values: NDArray[Any], reach: int) -> NDArray[Any]:
    """The sum of the `reach` values on either side of each, without itself, along time."""
    padding = [(0, 0)] * (values.ndim - 1) + [(reach + 1, reach)]
    totals = np.cumsum(np.pad(values.astype(np.complex128), padding), axis=-1)
    return totals[..., 2 * reach + 1 :] - totals[..., : -2 * reach - 1] - values


def vertex(before: float, top: float, after: float) -> float:
    """Where the parabola through three even steps peaks, in steps from the middle one."""
    return float((after - before) / (2 * (2 * top - before - after) or math.inf))


def find_pilots(stretch: Stretch) -> Sighting:
    """Search ever further from where the pilots are due, at any frequency."""
    if stretch.count < FEWEST_PILOTS:
        raise not_locked(
            f"its input ended after {stretch.count} pilots, and it needs {FEWEST_PILOTS}. "
            "Give it more data."
        )
    for reach in _REACHES:
        delays = range(-reach - stretch.echo, reach + stretch.echo + 1)
        sighting = _search(stretch.tuned(delays), delays)
        # Near the end of the reach, a part of the pulse may lie beyond it.
        if sighting and max(map(abs, sighting.lags)) <= reach // 2:
            break
    if sighting is None:
        raise not_locked(
            f"it finds no pilots within {_REACHES[-1] // 2:,} symbols of where they are due. Check "
            "that a signal arrives, above the noise and with its dispersion undone."
        )
    return sighting


def _search(stretch: Stretch, delays: range) -> Sighting | None:
    spectra = np.array([_tone_spectrum(tones) for tones in stretch.tones(delays)])
    level = spectra.mean()
    if not spectra.max() > _LEAST_CONTRAST * level:
        return None
    tone = int(np.argmax(spectra.max(axis=0)))
    excess = spectra[:, tone] - level
    stands_out = excess > max(excess.max() * stretch.least_share, 1.5 * level)
    lags = np.array(delays)[stands_out]
    delay = round(float(lags[0] + lags[-1]) / 2)
    turns = stretch.turns + float(np.fft.fftfreq(spectra.shape[1])[tone])
    return Sighting(delay, lags.tolist(), turns)


def turns_per_pilot(stretch: Stretch, lags: list[int]) -> float:
    """The carrier's frequency, from the peak of the periodogram of all the pilots at once."""
    # The pulse may move a little after it was sighted.
    nearby = np.unique(np.add.outer(lags, np.arange(-_DRIFT, _DRIFT + 1)))
    power = np.zeros(8 * stretch.count)
    for tones in stretch.tones(nearby.tolist()):
        spectra = fft(np.pad(tones, ((0, 0), (0, 0), (0, 7 * stretch.count))))
        power += np.sum(np.abs(spectra) ** 2, axis=(0, 1))
    best = int(np.argmax(power))
    peak = best + vertex(*power[[best - 1, best, (best + 1) % len(power)]])
    return stretch.turns + ((peak / len(power) + 0.5) % 1 - 0.5)


def _tone_spectrum(tones: Samples) -> NDArray[np.float64]:
    """The power spectrum, summed over the pairs of polarizations and over short runs."""
    runs = tones[..., : tones.shape[-1] // RUN * RUN].reshape(-1, RUN)
    spectra = fft(np.pad(runs, ((0, 0), (0, (_PADDING - 1) * RUN))))
    return np.sum(np.abs(spectra) ** 2, axis=0, dtype=np.float64)
