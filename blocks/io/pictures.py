"""Sinks that draw a stream. Each keeps only a histogram or a mean, however long the run."""

import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from flowpas import (
    Amplitudes,
    Cost,
    Field,
    FieldType,
    GraphError,
    MappedAmplitudes,
    Param,
    StreamType,
    Symbols,
    SymbolsType,
    Waveform,
)
from flowpas.files import atomic_path
from flowpas.streams import SampledType
from flowpas.text import printable

from ..common.windows import energies
from .destination import FileSink

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

# Okabe and Ito's blue and vermilion.
_BLUE, _VERMILION = "#0072B2", "#D55E00"
_LONGEST_TITLE = 70
_SPECTRUM_RANGE_DB = 70


class _Picture(FileSink, abstract=True):
    format: Literal["png", "svg", "pdf"] = Param("png", doc="Of the picture under --out.")
    title: str | None = Param(None, doc="Plain text. By default, the block's name.")

    def start(self) -> None:
        self._warn_without_folder()

    def _warn_without_folder(self) -> None:
        if self.context.out is None:
            self.context.warn("saves no picture without --out. Its data are in the result.")

    def result(self) -> dict[str, Any]:
        data = self._data()
        path = self._destination()
        if path is None:
            return data
        self._save(path, data)
        return {"file": str(path), **data}

    def _data(self) -> dict[str, Any]:
        raise NotImplementedError

    def _draw(self, figure: "Figure", data: dict[str, Any]) -> None:
        raise NotImplementedError

    def _destination(self) -> Path | None:
        return self._under_out(self.format)

    def _save(self, path: Path, data: dict[str, Any]) -> None:
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        title = printable(self.title or self.context.name).replace("\n", " ")
        title = title if len(title) <= _LONGEST_TITLE else title[: _LONGEST_TITLE - 3] + "..."
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(self.format)
        with rc_context({"text.usetex": False, "svg.hashsalt": "flowpas"}):
            figure = Figure(figsize=(6.4, 4.2), dpi=150, layout="constrained")
            figure.suptitle(title, parse_math=False)
            self._draw(figure, data)
            with self._writing(), atomic_path(path) as partial, warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing")
                figure.savefig(partial, format=self.format, metadata=undated)


class ConstellationPicture(_Picture, name="constellation"):
    """The density of the symbols in the I/Q plane, for each polarization, over all channels.

    Gives the arrays `counts` (polarizations, I, Q) and `edges`, and how many symbols fell
    `outside` them.
    """

    bins: int = Param(127, ge=8, le=2048, doc="Along each axis.")
    extent: float | None = Param(
        None, ge=1e-30, le=1e30, doc="The largest I or Q shown. By default it fits the symbols."
    )

    frame = 4096

    def setup(self, x: SymbolsType) -> None:
        self._check_destination()
        self._constellation = x.constellation
        self._polarizations = x.polarizations

    def cost(self) -> Cost:
        return Cost(memory=100 * self._polarizations * self.bins**2)

    def start(self) -> None:
        super().start()
        self._counts = np.zeros((self._polarizations, self.bins, self.bins), np.int64)
        self._extent = self.extent
        self._symbols = 0

    def work(self, x: Symbols) -> None:
        parts = np.stack([x.real, x.imag]).astype(np.float64)
        self._extent = self._extent or self._fit_extent(parts)
        cells = np.floor((parts / self._extent + 1) * (self.bins / 2))
        inside = ((cells >= 0) & (cells < self.bins)).all(axis=0)
        polarization = np.nonzero(inside)[1]
        np.add.at(self._counts, (polarization, *cells[:, inside].astype(np.intp)), 1)
        self._symbols += x.size

    def _fit_extent(self, parts: NDArray[np.float64]) -> float:
        seen = 1.15 * float(np.quantile(np.abs(parts), 0.9995))
        known = self._constellation
        if known is None:
            return seen or 1.0
        if known.is_square:
            return max(seen, (math.isqrt(known.qam) + 0.5) * known.scale)
        corner = max(abs(known.points.real).max(), abs(known.points.imag).max())
        return max(seen, 1.2 * float(corner))

    def _data(self) -> dict[str, Any]:
        edges = np.linspace(-1, 1, self.bins + 1) * (self._extent or 1)
        outside = self._symbols - int(self._counts.sum())
        return {"outside": outside, "counts": self._counts, "edges": edges}

    def _draw(self, figure: "Figure", data: dict[str, Any]) -> None:
        figure.set_size_inches(1.6 + 3.7 * self._polarizations, 4.5)
        self._draw_density(figure, data)

    def _draw_density(self, figure: "Figure | SubFigure", data: dict[str, Any]) -> None:
        from matplotlib.colors import LogNorm

        panels = figure.subplots(1, self._polarizations, sharey=True, squeeze=False)[0]
        norm = LogNorm(1, max(10, int(self._counts.max())))
        extent = (data["edges"][0], data["edges"][-1]) * 2
        unit = "unit mean energy" if self._constellation else "as in the stream"
        for panel, counts, name in zip(panels, self._counts, "xy", strict=False):
            shown = np.ma.masked_equal(counts.T, 0)
            image = panel.imshow(
                shown, "viridis", norm, origin="lower", extent=extent, interpolation="nearest"
            )
            panel.set_xlabel(f"In-phase ({unit})")
            if self._polarizations > 1:
                panel.set_title(f"{name} polarization", fontsize="medium")
        panels[0].set_ylabel(f"Quadrature ({unit})")
        figure.colorbar(image, ax=list(panels), label="Symbols per bin", shrink=0.85)


class Spectrum(_Picture):
    """The power spectral density by Welch's method: Hann windows that overlap by half.

    The polarizations add. Gives the arrays `frequency` in Hz from the carrier and `density`, with
    a row for each band of a field, in W/Hz, or for each channel of a waveform, in 1/Hz.
    """

    bins: int = Param(1024, ge=16, le=65_536, doc="Frequencies, and samples in a window.")

    def setup(self, x: SampledType) -> None:
        self._check_destination()
        self._stream = x
        if self.bins % 2:
            raise GraphError(f"needs an even count of bins, not {self.bins}.", param="bins")
        self.frame = self.bins // 2

    def cost(self) -> Cost:
        samples = math.prod(self._stream.lanes) * self.context.symbols * self._stream.per_symbol
        return Cost(6e-8 * float(samples), 100 * math.prod(self._stream.lanes) * self.bins)

    def start(self) -> None:
        super().start()
        self._window = np.hanning(self.bins + 1)[:-1]
        self._previous: NDArray[Any] | None = None
        self._total = np.zeros((self._stream.lanes[0], self.bins))
        self._windows = 0

    def work(self, x: Waveform | Field) -> None:
        if self._previous is not None and x.shape == self._previous.shape:
            segment = np.concatenate([self._previous, x], axis=-1) * self._window
            self._total += energies(np.fft.fft(segment)).sum(axis=1)
            self._windows += 1
        self._previous = x

    def _data(self) -> dict[str, Any]:
        if not self._windows:
            message = f"got fewer than {self.bins} samples. Use fewer bins, or more symbols."
            raise GraphError(message, param="bins")
        stream = self._stream
        weight = self._windows * stream.sample_rate * np.sum(self._window**2)
        centres = stream.bands if isinstance(stream, FieldType) else [0.0] * stream.channels
        offsets = np.fft.fftshift(np.fft.fftfreq(self.bins, 1 / stream.sample_rate))
        density = np.fft.fftshift(self._total, axes=-1) / weight
        return {"frequency": np.add.outer(centres, offsets), "density": density}

    def _draw(self, figure: "Figure", data: dict[str, Any]) -> None:
        is_field = isinstance(self._stream, FieldType)
        per_gigahertz = data["density"] * (1e12 if is_field else 1e9)
        levels = 10 * np.log10(np.maximum(per_gigahertz, 1e-300))
        panel = figure.subplots()
        panel.plot(data["frequency"].T / 1e9, levels.T, color=_BLUE, linewidth=0.8)
        bottom = max(levels.min() - 5, levels.max() - _SPECTRUM_RANGE_DB)
        panel.set_ylim(bottom, levels.max() + 5)
        panel.set_xlabel("Frequency from the carrier (GHz)")
        panel.set_ylabel(f"Power spectral density ({'dBm' if is_field else 'dB'}/GHz)")
        panel.grid(alpha=0.3)


class AmplitudeHistogram(_Picture):
    """How often each amplitude 1, 3, 5, ... occurs, beside the shaper's own probabilities.

    Symbols count with the amplitudes nearest to their I and Q. Gives the arrays `amplitudes`,
    `counts` and `probabilities`, and their `entropy` in bits per amplitude.
    """

    def setup(self, x: StreamType) -> None:
        self._check_destination()
        constellation = getattr(x, "constellation", None)
        if constellation is None:
            raise GraphError("does not know the constellation. Give the symbols' source one.")
        if not constellation.is_square:
            raise GraphError(
                f"counts the amplitudes of square QAM, and gets {constellation.name}. `moments` "
                "counts the points of any format."
            )
        self._constellation = constellation

    def start(self) -> None:
        super().start()
        self._counts = np.zeros(len(self._constellation.amplitudes), np.int64)

    def work(self, x: Amplitudes | MappedAmplitudes | Symbols) -> None:
        sizes: NDArray[Any] = x
        if x.dtype.kind == "c":
            sizes = np.abs(np.stack([x.real, x.imag]), dtype=float) / self._constellation.scale
        levels = np.minimum(sizes // 2, len(self._counts) - 1).astype(np.intp)
        self._counts += np.bincount(levels.ravel(), minlength=len(self._counts))

    def _data(self) -> dict[str, Any]:
        shares = self._counts / self._counts.sum()
        return {
            "entropy": sum(-share * math.log2(share) for share in shares.tolist() if share),
            "amplitudes": self._constellation.amplitudes,
            "counts": self._counts,
            "probabilities": shares,
        }

    def _draw(self, figure: "Figure", data: dict[str, Any]) -> None:
        amplitudes = data["amplitudes"]
        panel = figure.subplots()
        counted = f"Counted: {data['entropy']:.3f} bit per amplitude"
        panel.bar(amplitudes, data["probabilities"], 1.4, color=_BLUE, label=counted)
        nominal = f"Nominal: {self._constellation.entropy:.3f} bit per amplitude"
        shares = self._constellation.probabilities
        panel.plot(amplitudes, shares, "D", color=_VERMILION, mec="white", ms=8, label=nominal)
        panel.set_xticks(amplitudes[:: max(1, len(amplitudes) // 16)])
        panel.set_xlabel("Amplitude (on the grid of odd integers)")
        panel.set_ylabel("Probability")
        panel.margins(y=0.25)
        panel.legend(frameon=False)
