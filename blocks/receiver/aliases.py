"""Which of the frequency offsets that look alike at the pilots is the true one.

Two spectra tell. The waveform's own is precise, but a neighbour can pass for the channel in it, and
a comb without gaps shows no edges. That of the pilots' pulse is noisy, but holds no other channel.
"""

import numpy as np

from ..common.band_filter import Reals
from ..common.overlap_save import Samples, fft
from ..common.pulse import rrc_spectrum
from ..common.windows import energies
from .acquisition import Sighting
from .stretches import RUN

_BINS = 1024
_BAUDS = 2 * np.fft.fftfreq(_BINS)
#: Samples that hold a pulse without PMD.
_PULSE_WIDTH = 64
#: The pilots' pulse rules out an offset that fits it worse than the best by this many deviations.
_RULED_OUT = 4.0


def misfits(
    samples: Samples,
    pilots: Samples,
    stride: int,
    sighting: Sighting,
    offsets: Reals,
    rolloff: float,
) -> Reals:
    """How badly each of the `offsets`, in bauds, fits the spectra, in squared deviations."""
    shapes = rrc_spectrum(_BAUDS - offsets[:, None], rolloff) ** 2
    turning = np.exp(1j * np.pi * offsets[0] * stride * np.arange(pilots.shape[-1]))
    pulse = _pulse_spectrum(samples, (pilots * turning).astype(np.complex64), stride, sighting)
    by_pulse = _shortfalls(shapes, *pulse)
    plausible = by_pulse < _RULED_OUT
    by_waveform = np.full(len(offsets), np.inf)
    by_waveform[plausible] = _shortfalls(shapes[plausible], *_waveform_spectrum(samples))
    return by_pulse**2 + by_waveform**2


def _shortfalls(shapes: Reals, power: Reals, variance: Reals) -> Reals:
    """How much less power each matched filter gathers than the best one, in deviations."""
    gathered = np.sum(shapes * power, axis=1)
    best = np.argmax(gathered)
    deviations = np.sqrt(np.sum((shapes - shapes[best]) ** 2 * variance, axis=1))
    return (gathered[best] - gathered) / np.maximum(deviations, 1e-300)


def _waveform_spectrum(samples: Samples) -> tuple[Reals, Reals]:
    """The power in each bin, and its variance."""
    whole = samples.shape[-1] // _BINS * _BINS
    spectra = energies(fft(samples[:, :whole].reshape(-1, _BINS)))
    power = spectra.sum(axis=0, dtype=np.float64)
    # A stronger neighbour must not draw the filter towards itself.
    own_level = max(np.quantile(power[abs(_BAUDS) < 0.25], 0.75), power.mean())
    power = np.minimum(power, own_level)
    return power, power**2 / len(spectra)


def _pulse_spectrum(
    samples: Samples, pilots: Samples, stride: int, sighting: Sighting
) -> tuple[Reals, Reals]:
    """The power in each bin that adds up from pilot to pilot, and its variance."""
    width = min(_PULSE_WIDTH + sighting.spread, _BINS)
    margin = abs(sighting.delay) + width
    padded = np.pad(samples, ((0, 0), (margin, margin)))
    around = margin + sighting.delay - width // 2 + np.arange(width)
    power, floor = np.zeros((2, _BINS))
    runs = np.arange(pilots.shape[-1] // RUN * RUN).reshape(-1, RUN)
    for run in runs:
        windows = padded[:, stride * run[:, None] + around]
        spectra = fft(np.pad(windows, ((0, 0), (0, 0), (0, _BINS - width))))
        power += energies(np.einsum("pn,qnf->pqf", pilots[:, run].conj(), spectra)).sum(axis=(0, 1))
        floor += len(pilots) * energies(spectra).sum(axis=(0, 1))
    excess = power - floor
    variance = floor * (floor + 2 * np.maximum(excess, 0)) / (len(runs) * len(pilots) ** 2)
    # Padding makes neighbouring bins err together.
    return excess, variance * _BINS / width
