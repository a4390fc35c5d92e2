"""What the tests of the transmitter, the impairments and the receiver share."""

import dataclasses

import numpy as np
import pytest

from flowpas import WaveformType
from flowpas.blocks.transmitter import PilotInserter, PulseShaper
from flowpas.testing import run_block


def wide(*cases):
    """Further cases for `parametrize`, which `make test-wide` runs."""
    rows = (case if isinstance(case, tuple) else (case,) for case in cases)
    return [pytest.param(*row, marks=pytest.mark.wide) for row in rows]


def gaussian(*shape, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return (real + 1j * imaginary) / np.sqrt(2)


def qpsk(*shape):
    return np.exp(0.5j * np.pi * (np.random.default_rng(1).integers(4, size=shape) + 0.5))


def noisy(x, snr_db, samples_per_symbol=1):
    return x + gaussian(*x.shape) * np.sqrt(samples_per_symbol * 10 ** (-snr_db / 10))


def add_pilots(data, stream, spacing):
    """The symbols with their pilots, and their type."""
    marked = dataclasses.replace(stream.constellation, pilot_spacing=spacing)
    sent = run_block(PilotInserter(spacing=spacing), data, stream)
    return sent, stream.replace(constellation=marked)


def waveform_of(sent, stream, rolloff=0.1):
    """The symbols' waveform at 50 GBd, and its type."""
    shaper = PulseShaper(baud=50, rolloff=rolloff, subcarriers=stream.subcarriers, deal="blocks")
    names = ("polarizations", "constellation", "subcarriers", "deal_length")
    facts = {name: getattr(stream, name) for name in names}
    return run_block(shaper, sent, stream), WaveformType(baud=50e9, rolloff=rolloff, **facts)
