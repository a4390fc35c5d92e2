"""The power spectral density of the symbol energies, by Welch's method."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowpas import Channel, Cost, GraphError, Param, Symbols, SymbolsType

from ..common.batches import Sums
from ..common.energy_filter import EnergyFilter, Polarization, check_link, energy_filter
from ..common.link import Link
from ..common.link_blocks import link_beside
from ..common.subcarriers import Dealing
from ..common.windows import energies
from .estimator import Estimator, EstimatorSink, as_stream, require_energy
from .filters import bandwidth_mhz, decibels

Curve = NDArray[np.float64]

_SHORTEST_SEGMENT = 16
_USUAL_SEGMENT = 8192
_USUAL_LEAST_SEGMENTS = 8
_SECONDS_PER_SAMPLE = 6e-8
#: The dip's width is the mean of its edges at these shares of the high level. A single edge
#: hangs on two noisy bins, and its interval comes out too narrow.
_EDGE_LEVELS = np.linspace(0.3, 0.7, 21)
#: The sequences that get figures, each with the SPM filter that acts on it.
_FILTERED_BY: dict[str, Polarization] = {"x": "intra", "aggregate_x": "inter"}


def energy_spectrum(
    symbols: ArrayLike, link: Link | None = None, segment: int | None = None
) -> dict[str, Any]:
    """What the sink `energy_spectrum` gives, for symbols (channels, polarizations, n)."""
    stream = as_stream(symbols)
    settings = EnergySpectrum(segment=segment)
    return _Welch(settings.segment, stream.shape[-1], link or Link()).over(stream)


class EnergySpectrum(EstimatorSink):
    """The spectrum of each polarization's energy, and of the aggregate 2 E_p + E_p', less the mean.

    It averages Hann-windowed periodograms over time and channels. The density is two-sided, in
    dB of 1 W^2/Hz at the launch power, with the link found as `energy_filter` finds it. Without
    a launch the mean energy counts as 1, and without a symbol rate frequencies are per symbol.
    Subcarriers count as channels, each at its own baud and power.

    The curves against `frequency_mhz` are `x_db`, `y_db`, `aggregate_x_db`, `aggregate_y_db`, and
    the normalised SPM filters `spm_intra_db` and `spm_inter_db`. For `x` and `aggregate_x` it
    gives the levels `*_zero_db`, `*_in_band_db` and `*_high_db`, the power `*_filtered_db` that
    passes the filter, and `*_dip_depth_db` and `*_dip_width_mhz`.
    """

    segment: int | None = Param(
        None,
        ge=_SHORTEST_SEGMENT,
        le=1 << 18,
        doc="Symbols in a periodogram, an even number. The resolution is the symbol rate over it. "
        "By default 8,192, or less in a run of under 65,536.",
    )
    link: str | None = Param(None, doc="The block at the link's end, where there are several.")

    def setup(self, symbols: SymbolsType) -> None:
        _require_even(self.segment)

    def after_setup(self) -> None:
        self._link = link_beside(self.context, self.link)
        self._dealing = Dealing()
        if channels := self._link.channels:
            self._dealing = Dealing.of(channels[0])
            self._link = self._link.replace(
                baud=channels[0].carriers()[0].baud, power=self._rms_power(channels)
            )
        if _has_filter(self._link):
            check_link(self._link)

    def _rms_power(self, channels: Sequence[Channel]) -> float:
        """Of the carriers that arrive: their densities grow with the square of their powers."""
        picked = [channel for channel in channels if channel.number == self.stream.channel]
        powers = [channel.carriers()[0].power for channel in picked or channels]
        return float(np.sqrt(np.mean(np.square(powers))))

    def start(self) -> None:
        symbols = self.context.symbols // self._dealing.subcarriers
        self.estimator = _Welch(self.segment, symbols, self._link)
        # The sink is not shown the transient, so zeros stand for it until the next whole round.
        begun = self.stream.transient % self._dealing.frame
        self._rest = np.zeros((*self.stream.lanes, begun), np.complex64)
        self._to_drop = self._dealing.frame if begun else 0

    def work(self, symbols: Symbols) -> None:
        held = np.concatenate([self._rest, symbols], axis=-1)
        whole = held.shape[-1] - held.shape[-1] % self._dealing.frame
        self._rest = held[..., whole:]
        if whole > self._to_drop:
            self.estimator.push(self._dealing.dealt(held[..., self._to_drop : whole]))
        self._to_drop = max(self._to_drop - whole, 0)

    def cost(self) -> Cost:
        lanes = self.stream.channels * self.stream.polarizations
        memory = (600 + 100 * lanes * self._dealing.subcarriers) * (self.segment or _USUAL_SEGMENT)
        return Cost(lanes * self.context.symbols * _SECONDS_PER_SAMPLE, memory)

    def report(self) -> Mapping[str, Any]:
        power = "W^2" if self._link.power else "mean energy^2"
        return {"density_unit": f"{power}/Hz" if self._link.baud else f"{power} x symbols"}


class _Welch(Estimator):
    """Inside, frequency is in cycles a symbol, and the mean energy is 1."""

    def __init__(self, segment: int | None, symbols: int, link: Link) -> None:
        _require_even(segment)
        longest = max(symbols // _USUAL_LEAST_SEGMENTS, _SHORTEST_SEGMENT)
        fitting = 1 << (longest.bit_length() - 1)
        self._segment = segment = segment or min(fitting, _USUAL_SEGMENT)
        self._require(symbols >= 2 * segment)
        super().__init__(segment // 2, overlap=segment // 2)
        self._window = np.sin(np.pi * np.arange(segment) / segment) ** 2
        self._frequencies = np.fft.rfftfreq(segment)
        self._link = link
        self._spm = energy_filter(link) if _has_filter(link) else None
        self._near_mean: Curve | None = None
        self._gains: dict[Polarization, Curve] = {}
        self._bandwidths: dict[Polarization, float] = {}
        if self._spm is not None:
            for polarization in _FILTERED_BY.values():
                self._gains[polarization] = _power_gain(self._spm, polarization, segment)
                self._bandwidths[polarization] = self._spm.bandwidth(polarization) / self._spm.baud

    def terms(self, symbols: NDArray[Any]) -> dict[str, Any]:
        energy = energies(symbols)
        if self._near_mean is None:
            # The mean is known only at the end. Taking off a near one spares the squares' digits.
            self._near_mean = energy.mean(axis=-1, keepdims=True)
            self._power = (self._link.power or energy.shape[1]) / energy.shape[1]
            self._names = ["x", "y"][: energy.shape[1]]
            self._names += [f"aggregate_{name}" for name in self._names]
        each = np.fft.rfft((energy - self._near_mean) * self._window)
        spectra = np.concatenate([each, each + each.sum(axis=1, keepdims=True)], axis=1)
        return {
            "segments": 1,
            "energy": energy.mean(),
            "squares": energies(spectra).mean(axis=0),
            "lowest_bins": spectra[..., :2].real,
        }

    def result(self) -> dict[str, Any]:
        self._require(self.batches.count > 1)
        totals = self.batches.totals()
        require_energy(totals["energy"])
        result = self.batches.estimate(self._figures)
        unit, scale = self._frequency_unit()
        result[f"resolution_{unit}"] = scale / self._segment
        result[f"frequency_{unit}"] = scale * self._frequencies
        for name, density in self._densities(totals).items():
            result[f"{name}_db"] = self._level(density)
        for polarization, gain in self._gains.items():
            assert self._spm is not None
            result[f"spm_{polarization}_bandwidth_mhz"] = bandwidth_mhz(self._spm, polarization)
            result[f"spm_{polarization}_db"] = decibels(gain)
        return result

    def _densities(self, sums: Sums) -> dict[str, Curve]:
        squares = sums["squares"] / sums["segments"]
        # Under the Hann window a constant adds c to bin 0 and -c / 2 to bin 1, and no more.
        lowest = sums["lowest_bins"] / sums["segments"]
        shares = np.array([1, -0.5])
        constant = lowest[..., :1] * shares
        squares[:, :2] += np.mean(constant**2 - 2 * constant * lowest, axis=0)
        # The measured mean takes some of the noise with it. Neighbouring segments correlate by 1/6.
        segments = self.batches.count
        squares[:, :2] /= 1 - shares**2 * (segments + (segments - 1) / 3) / segments**2
        mean = sums["energy"] / sums["segments"]
        densities = np.maximum(squares, 0) / np.sum(self._window**2) / mean**2
        return dict(zip(self._names, densities, strict=True))

    def _figures(self, sums: Sums) -> dict[str, Any]:
        densities = self._densities(sums)
        unit, scale = self._frequency_unit()
        figures: dict[str, Any] = {}
        for name, polarization in _FILTERED_BY.items():
            density = densities[name]
            high = np.average(density, weights=self._shares(0.25, 0.5))
            edges = [self._dip_edge(density, share * high) for share in _EDGE_LEVELS]
            figures[f"{name}_zero_db"] = self._level(density[0])
            figures[f"{name}_high_db"] = self._level(high)
            figures[f"{name}_dip_depth_db"] = decibels(high) - decibels(density[0])
            figures[f"{name}_dip_width_{unit}"] = scale * np.mean(edges)
            if self._spm is not None:
                band = self._shares(0, self._bandwidths[polarization])
                passed = 2 * np.sum(density * self._gains[polarization] * self._shares(0, 0.5))
                figures[f"{name}_in_band_db"] = self._level(np.average(density, weights=band))
                figures[f"{name}_filtered_db"] = decibels(passed * self._power**2)
        return figures

    def _shares(self, low: float, high: float) -> Curve:
        """How much of a band of frequencies each bin covers."""
        edges = (np.arange(len(self._frequencies) + 1) - 0.5) / self._segment
        return np.diff(np.clip(edges, low, min(high, 0.5)))

    def _dip_edge(self, density: Curve, level: float) -> float:
        """The crossing of a level up to which the density has fallen short of it the most.

        The first crossing of a noisy curve would come too early.
        """
        shortfall = np.cumsum(level - density[:-1])
        last = int(shortfall.argmax())
        if shortfall[last] <= 0:
            return 0.0
        around = [last, last + 1]
        return float(np.interp(level, density[around], self._frequencies[around]))

    def _level(self, density: Any) -> Curve:
        return decibels(density * self._power**2 / (self._link.baud or 1))

    def _frequency_unit(self) -> tuple[str, float]:
        return ("mhz", self._link.baud / 1e6) if self._link.baud else ("per_symbol", 1.0)

    def _require(self, has_enough: bool) -> None:
        if not has_enough:
            raise GraphError(
                f"needs at least {2 * self._segment:,} symbols, twice its segment. Give it more, "
                "or lower `segment`.",
                param="segment",
            )


def _power_gain(source: EnergyFilter, polarization: Polarization, segment: int) -> Curve:
    """|H(f) / H(0)|^2 at a periodogram's bins."""
    folded = np.bincount(source.lags % segment, getattr(source, polarization), segment)
    return energies(np.fft.rfft(folded / folded.sum()))


def _has_filter(link: Link) -> bool:
    return link.baud is not None and any(span.length > 0 for span, _ in link.spans())


def _require_even(segment: int | None) -> None:
    if segment is not None and segment % 2:
        raise GraphError(
            f"needs an even segment, as segments overlap by half. Use {segment + 1}.",
            param="segment",
        )
