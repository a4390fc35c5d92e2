"""Sources of bits, symbols and waveforms from files and arrays."""

import dataclasses
import math
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from flowpas import (
    Bits,
    BitsType,
    Constellation,
    GraphError,
    Param,
    Symbols,
    SymbolsType,
    Waveform,
    WaveformType,
)
from flowpas.errors import shorten
from flowpas.formats import FormatName

from ..common.census import NOTABLE_SHORTFALL, Census, PointCensus
from ..common.llr import require_polarizations
from ..metrics import Air, Ber
from ..receiver import DspReceiver
from .alignment import DELAY_REACH, advance
from .constellation_file import constellation_of
from .declared import OnGrid, OnPoints, could_be_uniform, count_points
from .loader import Loader
from .signal_loader import SignalLoader

_LARGEST_DENOMINATOR = 1000
_LARGEST_RATIO = 256
# A rate from a file may be this far off a ratio, for having been printed with six digits.
_PRINTED_ERROR = 5e-6
_COARSE_ERROR = 1e-3
_LARGEST_SLIP = 50e-6


class LoadBits(Loader):
    """Zeros and ones from a file or an array, a column for each WDM channel."""

    skip: int = Param(0, ge=0, doc="Bits to leave out at the start, once.")

    def setup(self) -> BitsType:
        return BitsType(channels=self._open(is_signal=False)[0])

    def work(self, count: int) -> Bits | None:
        return next(self._reader, None)

    def _valid(self, piece: NDArray[Any]) -> tuple[NDArray[np.bool_], str]:
        return (piece == 0) | (piece == 1), "0 or 1"

    def _convert(self, piece: NDArray[Any]) -> NDArray[Any]:
        return piece.real.astype(np.uint8)


class LoadSymbols(SignalLoader):
    """Symbols from a file or an array: complex columns, or pairs of I and Q columns.

    Received symbols pass as they are. Sent symbols need `constellation` or `qam` for the AIR and
    the BER. They must then be its points, at any scale, and they come out at unit energy. No file
    tells the shaper's rate loss, so give `rate` for a true AIR. Symbols that carry less than is
    declared, as a cross does within a square, are not scored.
    """

    skip: int = Param(0, ge=0, doc="Symbols to leave out at the start, once.")
    constellation: FormatName | Path | None = Param(
        None, doc="Of sent symbols: a format, or a CSV file of points. Not for received ones."
    )
    qam: Literal[4, 16, 64, 256, 1024, 4096] | None = Param(
        None, doc="In place of `constellation`, for square QAM."
    )
    probabilities: list[float] | Literal["uniform"] | None = Param(
        None,
        ge=0,
        le=1,
        doc="Of square QAM's amplitudes 1, 3, 5, ..., or else of the points by label. By default "
        "counted in the data, unless a `constellation` has unequal ones or the data look uniform.",
    )
    rate: float | None = Param(
        None, ge=0, doc="Information bits per amplitude, (k - v) / l. By default their entropy."
    )

    def setup(self) -> SymbolsType:
        channels, polarizations = self._open_signal()
        #: The parameter that declares the points.
        self._declaring = "constellation" if self.constellation else "qam"
        shape = self._shape()
        if shape is None and (self.probabilities is not None or self.rate is not None):
            raise GraphError("needs `qam` or `constellation` beside `probabilities` or `rate`.")
        self._constellation = self._find_constellation(shape) if shape else None
        self._compare_with_partners()
        return SymbolsType(
            channels=channels, polarizations=polarizations, constellation=self._constellation
        )

    def work(self, count: int) -> Symbols | None:
        return next(self._reader, None)

    def report(self) -> dict[str, Any]:
        figures = super().report()
        if known := self._constellation:
            figures |= {"probabilities": known.probabilities, "entropy": known.entropy}
            figures |= {"rate": known.rate}
        return figures

    def _convert(self, piece: NDArray[Any]) -> NDArray[Any]:
        piece, known = super()._convert(piece), self._constellation
        return self._placing.snapped(piece, known) if known else piece

    def _shape(self) -> Constellation | None:
        """The points as they are declared, before the data have been counted."""
        square = Constellation.uniform(self.qam) if self.qam else None
        if not self.constellation:
            return square
        shape = constellation_of(self.constellation, self.context.warn)
        if square and square != shape:
            message = f"is given both {shape.name} and `qam: {self.qam}`. Leave out `qam`."
            raise GraphError(message, param="qam")
        require_polarizations(shape, self._layout.lanes[1])
        return shape

    def _find_constellation(self, shape: Constellation) -> Constellation:
        if self.scale not in (1, "unit_energy"):
            message = f"finds the scale itself from `{self._declaring}`. Leave it out."
            raise GraphError(message, param="scale")
        self._factor = 1.0
        census = self._count(shape)
        counts = census.amplitudes if isinstance(census, Census) else census.counts.sum(axis=0)
        given = self._given_probabilities(shape, counts)
        shares = counts / counts.sum() if given is None else given
        constellation = self._with_rate(shape.with_probabilities(shares), counts.sum())
        if census.shortfall(constellation) > NOTABLE_SHORTFALL:
            self._object_to_misfit(census, constellation)
        is_shaped = len(shares) > 1 and (given is None or np.ptp(given) > 0)
        if self.rate is None and is_shaped and self.context.descendants(Air):
            self.context.warn(
                f"takes the entropy, {constellation.entropy:.4f} bits an amplitude, for the rate, "
                "so the AIR pays for no rate loss. Give the shaper's `rate`, or `probabilities: "
                "uniform`."
            )
        return constellation

    def _count(self, shape: Constellation) -> Census | PointCensus:
        as_meant = super()._convert
        head = as_meant(next(self._checked()))
        self._placing = OnGrid(head, shape) if shape.is_square else OnPoints(head, shape)
        lanes = math.prod(self._layout.lanes)
        return count_points(map(as_meant, self._checked()), self._placing, lanes, self._declaring)

    def _object_to_misfit(self, census: Census | PointCensus, constellation: Constellation) -> None:
        message = (
            f"has {census.describe(constellation)}. For a cross or another format, give its name "
            "or its file, as in `constellation: 32qam`. For shaped symbols, check "
            f"`{self._declaring}` and `probabilities`, and give the shaper's `rate`."
        )
        if any(self.context.descendants(sink) for sink in (Air, Ber)):
            raise GraphError(message, param=self._declaring)
        self.context.warn(message)

    def _with_rate(self, constellation: Constellation, counted: int) -> Constellation:
        if self.rate is None:
            return constellation
        # Counted probabilities scatter, and given ones are rounded.
        margin = 0.005 + (0 if self.probabilities else 4 / math.sqrt(counted))
        most = constellation.bits / constellation.dimensions - 1
        if self.rate > min(constellation.entropy + margin, most):
            raise GraphError(
                f"cannot carry {self.rate:g} bits an amplitude at an entropy of "
                f"{constellation.entropy:.4f}. The rate leaves out the sign, and counts one real "
                "dimension.",
                param="rate",
            )
        return dataclasses.replace(constellation, rate=self.rate)

    def _given_probabilities(
        self, shape: Constellation, counts: NDArray[np.int64]
    ) -> NDArray[np.float64] | None:
        """None where the counted ones are to stand."""
        given = np.array(shape.probabilities)
        if self.probabilities == "uniform":
            given = np.full(len(counts), 1 / len(counts))
        elif self.probabilities is not None:
            given = np.array(self.probabilities)
        elif not np.ptp(given) and not (self.constellation and could_be_uniform(counts)):
            return None
        each = "amplitude" if shape.is_square else "point"
        param = "probabilities" if self.probabilities is not None else "constellation"
        if len(given) != len(counts) or abs(given.sum() - 1) > 0.01:
            message = f"needs {len(counts)} probabilities that sum to 1, one for each {each}."
            raise GraphError(message, param=param)
        counted = counts / counts.sum()
        shown = shorten(np.round(counted, 3).tolist(), 250)
        if counts[given == 0].any():
            one = "an amplitude" if shape.is_square else "a point"
            raise GraphError(f"finds {one} of probability 0. The data have {shown}.", param=param)
        if np.abs(given - counted).max() > 0.02 + 3 / math.sqrt(counts.sum()):
            self.context.warn(f"counts the probabilities {shown}, far from those that are given.")
        return given if math.isclose(given.sum(), 1) else given / given.sum()


class LoadWaveform(SignalLoader):
    """Baseband samples of root-raised-cosine pulses, from a file or an array.

    The first sample after `skip` must lie at the centre of the first symbol. A fraction of a
    sample is interpolated. `sample_rate` need not be a whole multiple of `baud`.
    """

    skip: float = Param(0, ge=0, le=1e15, doc="The delay in samples, which may have a fraction.")
    baud: float = Param(unit="GBd", ge=0.001, le=10_000, doc="Symbol rate.")
    sample_rate: float | None = Param(
        None, unit="GS/s", ge=0.001, le=100_000, doc="By default, the one that the file states."
    )
    rolloff: float = Param(0.1, ge=0, le=1, doc="Excess bandwidth of the pulses.")

    _may_be_real = True

    def setup(self) -> WaveformType:
        channels, polarizations = self._open_signal()
        self._ratio, self._rolloff = self._sample_ratio(), self.rolloff
        self._warn_of_plain_offset()
        self._compare_with_partners()
        return WaveformType(
            channels=channels,
            polarizations=polarizations,
            transient=DELAY_REACH if self.skip % 1 else 0,
            baud=self.baud * 1e9,
            samples_per_symbol=self._ratio,
            rolloff=self.rolloff,
        )

    def work(self, count: int) -> Waveform | None:
        return next(self._reader, None)

    def _stream(self) -> Iterator[NDArray[Any]]:
        return advance(super()._stream(), self.skip % 1) if self.skip % 1 else super()._stream()

    def report(self) -> dict[str, Any]:
        found = {} if self.sample_rate else {"sample_rate_gsps": float(self._ratio) * self.baud}
        return super().report() | found

    def _rate_and_error(self) -> tuple[float, float]:
        """The sample rate in GS/s, and the relative error that its digits leave open."""
        stated = self._layout.stored.rate
        if self.sample_rate is None:
            if stated is None:
                raise GraphError(
                    "needs `sample_rate`: the data have no times in seconds, and no number such "
                    "as Fs in Hz or XInc in seconds."
                )
            if stated.error > _COARSE_ERROR:
                self.context.warn(
                    f"takes {stated.rounded / 1e9:.9g} GS/s from {stated.origin}, which has few "
                    "digits. Give `sample_rate` to confirm or change that."
                )
            return stated.rounded / 1e9, stated.error
        if stated and abs(stated.hertz / (self.sample_rate * 1e9) - 1) > stated.error:
            self.context.warn(
                f"is given {self.sample_rate:.9g} GS/s and uses that, but {stated.origin} in its "
                f"file says {stated.rounded / 1e9:.9g} GS/s. Leave out `sample_rate` to use the "
                "file's."
            )
        return self.sample_rate, 0.0

    def _sample_ratio(self) -> Fraction:
        sample_rate, error = self._rate_and_error()
        exact = sample_rate / self.baud
        if not 1 + self.rolloff - 1e-12 <= exact <= _LARGEST_RATIO:
            raise GraphError(
                f"has {exact:.4g} samples a symbol, and needs from {1 + self.rolloff:g} to "
                f"{_LARGEST_RATIO}. Check the rates. For one sample a symbol, use load_symbols.",
                param="sample_rate",
            )
        ratio = Fraction(exact).limit_denominator(_LARGEST_DENOMINATOR)
        slip = abs(ratio / exact - 1)
        if slip <= max(1e-9, min(error, _PRINTED_ERROR)):
            return ratio
        if slip > _LARGEST_SLIP or self.context.descendants(DspReceiver):
            raise GraphError(
                f"needs sample_rate / baud to be a ratio with a denominator of at most "
                f"{_LARGEST_DENOMINATOR}. The nearest is {ratio}, at "
                f"{float(ratio) * self.baud:.12g} GS/s. Give that if it is meant, or resample.",
                param="sample_rate",
            )
        self.context.warn(
            f"takes sample_rate / baud for {ratio}, which is {1e6 * slip:.2g} ppm off. A clock "
            "recovery must take that up, and counts it in the clock's error."
        )
        return ratio
