"""The split-step method as the equation reads: float64, and one FFT over the whole field."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from .sections import Section


def plain_split_step(
    field: NDArray[np.complexfloating],
    sample_rate: float,
    sections: Sequence[Section],
    rng: np.random.Generator,
) -> NDArray[np.complex128]:
    """Propagate one period of a field that is (polarizations, samples)."""
    wave = field.astype(np.complex128)
    omega = 2 * np.pi * np.fft.fftfreq(wave.shape[-1], 1 / sample_rate)
    for section in sections:
        phase = section.beta2 / 2 * omega**2 - section.beta3 / 6 * omega**3
        for gap, weight in zip(section.gaps, section.weights, strict=True):
            wave = np.fft.ifft(np.fft.fft(wave) * np.exp(1j * phase * gap))
            wave *= np.exp(1j * weight * np.sum(abs(wave) ** 2, axis=0))
        wave *= np.sqrt(section.gain)
        if section.noise_density:
            real, imaginary = rng.standard_normal((2, *wave.shape))
            wave += np.sqrt(section.noise_density * sample_rate / 2) * (real + 1j * imaginary)
    return wave
