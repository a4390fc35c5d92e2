"""Taking WDM channels out of a field or a waveform, to baseband and without their dispersion."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas import Channel, FieldType
from flowpas.streams import SampledType

from .band_filter import RINGING, BandFilter, Bins, Passband, Reals, taper
from .phasors import phasors_of_turns
from .pulse import pulse_reach, rrc_response

#: beta2 L and beta3 L.
Dispersion = tuple[float, float]


class ChannelFilter(BandFilter):
    """Filters carriers of one symbol rate, each with its row of a field's plan or of a waveform.

    `shape` passes `reach` bauds on either side of a channel's centre, and rings for `ringing`
    symbols. The field's dispersion is undone, except for what is `kept` about that centre.
    """

    def __init__(
        self,
        stream: SampledType,
        carriers: Sequence[tuple[int, Channel]],
        samples_per_symbol: int,
        shape: Callable[[Bins], NDArray[Any]],
        reach: float,
        ringing: float,
        kept: Dispersion = (0.0, 0.0),
    ) -> None:
        is_field = isinstance(stream, FieldType)
        self._gathered = (0.0, 0.0)
        if isinstance(stream, FieldType):
            self._gathered = (stream.beta2_length, stream.beta3_length)
        self._kept, self._shape = kept, shape
        channels = [channel for _, channel in carriers]
        baud = channels[0].baud
        frequencies = np.linspace(-reach, reach, 65) * baud
        phases = [self._phase(channel.centre, frequencies) for channel in channels]
        delays = -np.gradient(phases, 2 * np.pi * frequencies, axis=-1)
        memory = math.ceil(ringing + abs(delays).max() * baud)
        middles = (delays.max(axis=1) + delays.min(axis=1)) / 2
        #: Output samples for each of the input.
        self.ratio = samples_per_symbol * rate_ratio(baud, stream.baud) / stream.per_symbol
        unsettled = math.ceil(stream.transient * self.ratio / samples_per_symbol)
        #: Output samples that are not settled.
        self.transient = (unsettled + memory) * samples_per_symbol
        passbands = [
            Passband(
                channel.centre,
                reach * baud,
                partial(self._response, channel.centre),
                None if is_field else row,
                float(delay),
            )
            for (row, channel), delay in zip(carriers, middles, strict=True)
        ]
        spread = float(np.ptp(delays, axis=1).max()) / 2
        super().__init__(stream, passbands, self.ratio, ringing / baud + spread)

    def _response(self, centre: float, bins: Bins) -> NDArray[Any]:
        turns = self._phase(centre, bins.frequencies) / (2 * np.pi)
        return self._shape(bins) * phasors_of_turns(turns)

    def _phase(self, centre: float, frequencies: Reals) -> Reals:
        undone = dispersion_phase(self._gathered, centre + frequencies)
        return dispersion_phase(self._kept, frequencies) - undone


def matched_filter(stream: SampledType, rows: Sequence[int]) -> ChannelFilter:
    """From samples to a row of symbols for each subcarrier of each of the channels.

    It is channel filter, dispersion and matched filter as one.
    """
    carriers = [(row, one) for row in rows for one in channel_of(stream, row).carriers()]
    channel, gain = carriers[0][1], math.sqrt(len(carriers) / len(rows))

    # A comb's channels mostly lie alike on their bins.
    @lru_cache(maxsize=4)
    def around(reach: int, symbols: int, remainder: float) -> Reals:
        numbers = np.arange(-reach, reach + 1)
        return gain * rrc_response(numbers, symbols, channel.rolloff, remainder)

    def pulse(bins: Bins) -> Reals:
        return around(int(bins.numbers[-1]), round(channel.baud / bins.width), bins.remainder)

    ringing = pulse_reach(channel.rolloff)
    # The pulse is cut off in time, which widens its spectrum a little.
    reach = (1 + channel.rolloff) / 2 + 2 / ringing
    return ChannelFilter(stream, carriers, 1, pulse, reach, ringing)


def flat_filter(
    field: FieldType,
    row: int,
    samples_per_symbol: int,
    edges: tuple[float, float],
    kept: Dispersion = (0.0, 0.0),
    gain: float = 1.0,
) -> ChannelFilter:
    """Passes one channel flat up to the first of `edges`, and nothing past the second, in bauds."""
    (flat, stop), baud = edges, field.plan[row].baud

    def shape(bins: Bins) -> Reals:
        return gain * taper(bins.frequencies / baud, flat, stop)

    ringing = RINGING / (stop - flat)
    carriers = [(row, field.plan[row])]
    return ChannelFilter(field, carriers, samples_per_symbol, shape, stop, ringing, kept)


def channel_of(stream: SampledType, row: int) -> Channel:
    """A row of a field's plan. A waveform's row is a channel at baseband."""
    if isinstance(stream, FieldType):
        return stream.plan[row]
    return Channel(
        offset=0,
        power=stream.polarizations,
        baud=stream.baud,
        rolloff=stream.rolloff,
        subcarriers=stream.subcarriers,
        deal_length=stream.deal_length,
        constellation=stream.constellation,
        number=(stream.channel or 0) + row,
    )


def rate_ratio(rate: float, other: float) -> Fraction:
    """Of two symbol rates, without the rounding of their floats."""
    return Fraction(rate / other).limit_denominator(10**6)


def dispersion_phase(dispersion: Dispersion, frequencies: Reals) -> Reals:
    """The radians by which it turns each frequency."""
    omega = 2 * np.pi * frequencies
    return omega**2 * (dispersion[0] / 2 - dispersion[1] / 6 * omega)
