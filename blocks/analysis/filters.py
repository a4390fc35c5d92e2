"""A link's energy filters, as figures and curves."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowpas import Channel, GraphError, Param, Sink

from ..common.energy_filter import EnergyFilter, Polarization, check_between, filter_between
from ..common.launch import channels_sent
from ..common.link import Link
from ..common.link_blocks import link_beside

POLARIZATIONS: tuple[Polarization, ...] = ("intra", "inter")

_LAGS_A_SIDE = 4096
_LEAST_POWER = 1e-40


class EnergyFilterSink(Sink, name="energy_filter"):
    """The lowpass filters h(m) that turn symbol energies into nonlinear phase on a link.

    The link is the one upstream, or else the one that the same block feeds, which need not run.
    The filters are `spm`, `xpm_above` and `xpm_below`, each `intra` and `inter` polarization.
    Each has the fields `*_bandwidth_mhz`, one-sided at half power, and `*_gain_km` at zero
    frequency. Its curves are `*_km` and `*_relative` against `lag`, and `*_db` against
    `frequency_mhz`. A neighbour may be another transmitter's, at any baud. Subcarriers count as
    channels, and the filters are those of the channel's middle one.
    """

    neighbour: int = Param(1, ge=0, le=1000, doc="XPM from so many channels away. 0 gives none.")
    channel: int | None = Param(None, ge=0, doc="The one that is disturbed. By default the centre.")
    link: str | None = Param(None, doc="The block at the link's end, where there are several.")

    def after_setup(self) -> None:
        self._link = link_beside(self.context, self.link)
        if not self._link.spans() or self._link.baud is None:
            raise GraphError(
                "finds no pulse shaper and fiber to take its filters from. Feed it from the "
                "block that feeds the pulse shaper, or from one after the fiber."
            )
        carriers = self._own_channel().carriers()
        self._own = carriers[len(carriers) // 2]
        self._sources = {"spm": self._own}
        for name, places in [("xpm_above", self.neighbour), ("xpm_below", -self.neighbour)]:
            if places and (source := _neighbour(self._link, self._own, places)):
                self._sources[name] = source
        for source in self._sources.values():
            check_between(self._link, self._own, source)

    def _own_channel(self) -> Channel:
        stream = self.context.inputs["stream"]
        channels = self._link.channels or channels_sent(self._link, stream)
        by_number = {channel.number: channel for channel in channels}
        if self.channel is not None and self.channel not in by_number:
            raise GraphError(
                f"has no channel {self.channel}. Choose from {min(by_number)} to {max(by_number)}.",
                param="channel",
            )
        picked = stream.channel if self.channel is None else self.channel
        return by_number[picked] if picked in by_number else channels[len(channels) // 2]

    def work(self, stream: Any) -> None:
        """The filters depend on the link alone."""

    def result(self) -> dict[str, Any]:
        filters = {
            name: filter_between(self._link, self._own, source)
            for name, source in self._sources.items()
        }
        spm = filters["spm"]
        reach = max(int(abs(source.lags).max()) for source in filters.values())
        stride = math.ceil(reach / _LAGS_A_SIDE)
        steps = math.ceil(reach / stride)
        lags = stride * np.arange(-steps, steps + 1)
        # Denser towards zero, where the passband is.
        frequencies = spm.baud / 2 * np.linspace(0, 1, len(lags)) ** 2
        result: dict[str, Any] = {"lag": lags, "frequency_mhz": frequencies / 1e6}
        for kind, source in filters.items():
            for polarization in POLARIZATIONS:
                name, taps = f"{kind}_{polarization}", getattr(source, polarization)
                gain = abs(source.response(frequencies, polarization))
                result[f"{name}_bandwidth_mhz"] = bandwidth_mhz(source, polarization)
                result[f"{name}_gain_km"] = float(gain[0])
                result[f"{name}_km"] = np.interp(lags, source.lags, taps, left=0, right=0)
                result[f"{name}_relative"] = result[f"{name}_km"] / spm.intra.max()
                result[f"{name}_db"] = decibels((gain / gain[0]) ** 2)
        return result


def _neighbour(link: Link, own: Channel, places: int) -> Channel | None:
    """The carrier so many places away. An even comb of like channels goes on past its ends."""
    carriers = [carrier for channel in link.plan for carrier in channel.carriers()] or [own]
    carriers.sort(key=lambda carrier: carrier.centre)
    place = carriers.index(own) + places
    if 0 <= place < len(carriers):
        return carriers[place]
    gaps = np.diff([carrier.centre for carrier in carriers])
    is_plain = not link.plan or len(carriers) == len(link.channels)
    if is_plain and link.spacing and np.allclose(gaps, link.spacing):
        return own.replace(offset=own.offset - places * link.spacing)
    return None


def bandwidth_mhz(source: EnergyFilter, polarization: Polarization) -> float | None:
    """None where the response never falls to half power."""
    bandwidth = source.bandwidth(polarization)
    return bandwidth / 1e6 if math.isfinite(bandwidth) else None


def decibels(power: ArrayLike) -> NDArray[np.float64]:
    """Zero reads as -400 dB, so that curves and intervals stay finite."""
    return 10 * np.log10(np.maximum(power, _LEAST_POWER))
