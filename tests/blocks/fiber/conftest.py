"""An ideal transmitter and receiver on one period of a signal, written from the definitions."""

import math

import numpy as np
import pytest

from flowpas.blocks.fiber.solver import FullField
from flowpas.blocks.fiber.steps import Signal
from flowpas.blocks.link import Span


class Comb:
    """Channels of square QAM with `levels` values a dimension, and a roll-off of 0.1."""

    def __init__(
        self, channels=1, baud=32e9, spacing=50e9, dbm=0, polarizations=1, levels=8, symbols=4096
    ):
        parts = np.random.default_rng(1).integers(
            levels, size=(2, channels, polarizations, symbols)
        )
        self.sent = (2 * parts[0] - levels + 1) + 1j * (2 * parts[1] - levels + 1)
        size = math.ceil(8 * channels * spacing / baud) * symbols // 4
        self.sample_rate = baud * size / symbols

        bins = np.arange(-symbols * 55 // 100, symbols * 55 // 100 + 1)
        self.pulse = np.cos(np.pi / 2 * np.clip((abs(bins) / symbols - 0.45) / 0.1, 0, 1))
        self.aliases = bins % symbols
        centres = (np.arange(channels) - (channels - 1) / 2) * spacing / baud * symbols
        self.bins = [bins + round(centre) for centre in centres]
        spectrum = np.zeros((polarizations, size), complex)
        for sent, where in zip(self.sent, self.bins, strict=True):
            spectrum[:, where] += np.fft.fft(sent)[:, self.aliases] * self.pulse
        field = np.fft.ifft(spectrum)
        power = channels * 1e-3 * 10 ** (dbm / 10)
        self.field = field * np.sqrt(power * size / np.sum(abs(field) ** 2))

        band = (channels - 1) * spacing + 1.1 * baud
        self.signal = Signal(
            power=power,
            bandwidth=band,
            fill=channels * baud / band,
            polarizations=polarizations,
            sample_rate=self.sample_rate,
        )

    def through(self, elements, steps):
        solver = FullField(elements, self.signal, steps)
        return solver.run_periodic(self.field, np.random.default_rng(2))

    def snr_db(self, field, elements):
        """Of the centre channel and of the lowest."""
        omega = 2 * np.pi * np.fft.fftfreq(field.shape[1], 1 / self.sample_rate)
        spectrum = np.fft.fft(field.astype(complex))
        for span in elements:
            if isinstance(span, Span):
                phase = span.beta2(1550e-9) / 2 * omega**2 - span.beta3(1550e-9) / 6 * omega**3
                spectrum *= np.exp(-1j * phase * span.length)
        ratios = []
        for channel in (len(self.sent) // 2, 0):
            sent = self.sent[channel]
            folded = np.zeros(sent.shape, complex)
            np.add.at(folded.T, self.aliases, (spectrum[:, self.bins[channel]] * self.pulse).T)
            received = np.fft.ifft(folded)
            gain = np.sum(received * sent.conj(), axis=1) / np.sum(abs(sent) ** 2, axis=1)
            error = received / gain[:, None] - sent
            ratios.append(np.sum(abs(sent) ** 2) / np.sum(abs(error) ** 2))
        return 10 * np.log10(ratios)


@pytest.fixture(scope="session")
def comb():
    return Comb
