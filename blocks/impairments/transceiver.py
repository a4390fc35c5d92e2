"""What the electronics add: noise and quantisation."""

import math
from typing import Literal

import numpy as np

from flowpas import Block, Field, FieldType, GraphError, Param, Symbols, Waveform, WaveformType
from flowpas.streams import SampledType, SignalType

from ..common.band_filter import Reals, taper
from ..common.band_noise import BandNoise
from ..common.channel_filter import channel_of
from ..common.lead_in import LeadIn
from ..common.noise_block import NoiseBlock
from ..common.overlap_save import Samples

#: The width of the noise's spectral edge, as a share of the baud.
_EDGE = 0.02


class TransceiverNoise(NoiseBlock):
    """Add the Gaussian noise of a transmitter or a receiver, which follows the signal's power.

    `snr` is the back-to-back Es/N0, so 1 / SNR grows by 1 / snr at any launch power. Unlike that
    of `awgn`, the noise is flat over each channel's own band and zero outside it, so a
    transmitter's noise does not fall on its neighbours.
    """

    snr: float = Param(25, unit="dB", ge=-100, le=200, doc="Es/N0 with no other noise.")

    def make_noise(self, power: float) -> BandNoise:
        stream = self.context.inputs["x"]
        assert isinstance(stream, SampledType)
        channels = [channel_of(stream, 0).replace(power=power * stream.polarizations)]
        if isinstance(stream, FieldType):
            channels = list(stream.plan)

        def density(frequencies: Reals) -> Reals:
            highest = np.zeros_like(frequencies)
            for channel in channels:
                flat = channel.width / 2
                near = abs(frequencies - channel.centre) < channel.width
                shape = taper(frequencies[near] - channel.centre, flat, flat + _EDGE * channel.baud)
                highest[near] = np.maximum(highest[near], channel.power / channel.baud * shape**2)
            return highest / stream.polarizations * 10 ** (-self.snr / 10)

        slowest = min(channel.baud for channel in channels)
        return BandNoise(stream, self.noise, density, 2 / _EDGE / slowest)

    def work(self, x: Waveform | Field) -> Waveform | Field | None:
        return self.add_noise(x)


class Quantizer(Block):
    """A DAC or an ADC: round I and Q each to the nearest of 2^bits evenly spaced levels.

    The levels fill -F to F at the step D = 2 F / 2^bits, and none lies at zero. The full scale F
    is `full_scale` times the RMS value of I and Q, as measured on the stream's first stretch.
    What lies beyond is clipped, and the rest gains a noise of D^2 / 12. It works at the stream's
    own sample rate, and takes a field whole, with all its channels. A receiver's ADC for one
    channel belongs behind `dispersion_compensator`.
    """

    bits: int | float = Param(8, ge=1, le=20, doc="Resolution. Effective bits may be a fraction.")
    full_scale: float = Param(4, ge=0.1, le=100, doc="The clipping level over the RMS value.")
    codes: Literal["signed", "unsigned"] | None = Param(
        None, doc="Give the levels' numbers, from -2^(bits-1) or from 0, as an oscilloscope does."
    )

    last_frame = "short"
    field_use = "whole"

    def setup(self, x: SignalType) -> SignalType:
        if self.codes and (self.bits % 1 or not isinstance(x, WaveformType)):
            raise GraphError(
                "gives `codes` only for a waveform and a whole number of `bits`. Put it behind "
                "`front_end`, or leave `codes` out.",
                param="codes",
            )
        self._lead_in = LeadIn(x)
        self.frame = self._lead_in.frame
        return x

    def work(self, x: Symbols | Waveform | Field) -> Symbols | Waveform | Field | None:
        return self._round(self._lead_in.push(x))

    def flush(self) -> Waveform | None:
        return self._round(self._lead_in.flush())

    def _round(self, x: Samples | None) -> Samples | None:
        if x is None or not self._lead_in.power:
            return x
        half = 2 ** (self.bits - 1)
        step = self.full_scale * math.sqrt(self._lead_in.power / 2) / half
        parts = np.ascontiguousarray(x).view(np.float32)
        levels = np.clip(np.floor(parts / step), -round(half), round(half) - 1)
        if self.codes:
            middle = half if self.codes == "unsigned" else 0
            return (levels + np.float32(middle)).view(np.complex64)
        return ((levels + 0.5) * step).view(np.complex64)
