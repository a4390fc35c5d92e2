"""Sinks that keep a stream: in a file, or as an array."""

import math
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from flowpas import (
    Cost,
    FieldType,
    GraphError,
    Param,
    Sink,
    StreamType,
    Symbols,
    SymbolsType,
    WaveformType,
)
from flowpas.files import atomic_path, prepare_folder
from flowpas.streams import SampledType, SignalType

from ..common.channel_filter import rate_ratio
from ..common.windows import sent_rows
from .destination import FileSink
from .loop import Loop, PeriodSink
from .period import COMPARED_SYMBOLS, Period, period_step, resampled, to_codes
from .writers import WRITERS, CodesType, require_mat_size, stream_bytes

# Resampling and rounding hold about so many arrays of a period's size.
_PERIOD_COPIES = 8


def _expected_items(sink: Sink) -> int:
    per_symbol = sink.context.inputs["x"].per_symbol or sink.context.rates["x"]
    return math.ceil(sink.context.symbols * per_symbol)


class Save(FileSink, PeriodSink):
    """Write any stream to a .npy, .mat or CSV file, from its first item on.

    The file appears whole or not at all. Gives the `file`, its count of `items`, and the facts
    that a source needs to load it again.

    Behind a `loop` it writes one period of the steady signal, which repeats without a seam. Such
    a waveform can take a generator's `sample_rate`, `granularity` and `bits`.
    """

    path: Path | None = Param(
        None,
        doc="Relative to the graph's file. By default, the block's name under --out.",
        written=True,
    )
    format: Literal["npy", "mat", "csv"] | None = Param(
        None, doc="By default the path's suffix, or else npy."
    )
    loop: bool | None = Param(None, doc="Whether to write one period. By default, behind a `loop`.")
    sample_rate: float | None = Param(
        None, unit="GS/s", ge=0.001, le=100_000, doc="The generator's. By default, the waveform's."
    )
    granularity: int | None = Param(
        None, ge=1, le=1 << 20, doc="The count of samples must be a multiple of this."
    )
    bits: int | None = Param(
        None, ge=2, le=16, doc="Write I and Q as whole numbers, up to +-(2^(bits-1) - 1)."
    )
    full_scale: float | None = Param(
        None, ge=0.1, le=100, doc="The largest code over the RMS value. By default, none clips."
    )

    settled = False
    _period: Period | None = None

    def setup(self, x: StreamType) -> None:
        self._cleanup = ExitStack()
        self._format: str = self.format or "npy"
        if self.path is not None:
            self._format = self.path.suffix.lower()[1:]
            if self._format not in ([self.format] if self.format else WRITERS):
                due = f".{self.format}" if self.format else ".npy, .mat or .csv"
                raise GraphError(f"needs a path that ends in {due}.", param="path")
        self._check_destination()
        self.looped = self._find_loop(x)
        #: The signal that the file holds, and how it is stored.
        self._saved = self._for_generator(x)
        self._stored = self._saved
        if self.bits and isinstance(x, SignalType):
            self._stored = CodesType(channels=x.channels, polarizations=x.polarizations)
        if self.looped and x.per_symbol:
            # Where the data end, so does a second transient.
            self.overhang = COMPARED_SYMBOLS + 2 * math.ceil(x.transient / x.per_symbol)

    def _find_loop(self, x: StreamType) -> Loop | None:
        loops = [block for block in self.context.feeders() if isinstance(block, Loop)]
        if self.loop is False or not (self.loop or (loops and isinstance(x, SignalType))):
            return None
        if isinstance(x, FieldType) or not isinstance(x, SignalType):
            raise GraphError(
                f"can loop symbols or a waveform, but not {x.kind}. Move it to the pulse shaper's "
                "output, or set `loop: false`.",
                param="loop",
            )
        if not loops:
            message = "finds no `loop` block upstream. Put one before the pulse shaper."
            raise GraphError(message, param="loop")
        return loops[-1]

    def _for_generator(self, x: StreamType) -> StreamType:
        if self.full_scale and not self.bits:
            raise GraphError("needs `bits` beside `full_scale`.", param="full_scale")
        if not self.looped or not isinstance(x, WaveformType):
            for param in ("sample_rate", "granularity", "bits"):
                if getattr(self, param):
                    raise GraphError(
                        f"takes `{param}` only for a waveform that loops. Put a `loop` block "
                        "before the pulse shaper, or use `sampler` and `quantizer` on a stream.",
                        param=param,
                    )
            return x
        ratio = rate_ratio(self.sample_rate * 1e9, x.baud) if self.sample_rate else x.per_symbol
        if ratio < 1 + x.rolloff - 1e-12:
            raise GraphError(
                f"would cut the spectrum below {(1 + x.rolloff) * x.baud / 1e9:g} GS/s. Sample "
                "faster, or lower the baud or the roll-off.",
                param="sample_rate",
            )
        self.period_step = period_step(x, ratio, self.granularity or 1)
        return x.replace(samples_per_symbol=ratio)

    def after_setup(self) -> None:
        self._items = _expected_items(self)
        if self.looped:
            self.symbols_needed = self.looped.period + self.overhang
            self._items = int(self.looped.period * (self._saved.per_symbol or 1))

    def cost(self) -> Cost:
        if self._format == "mat":
            require_mat_size(self._stored, self._items)
        size = stream_bytes(self._saved, self._items)
        seconds = size * (1e-7 if self._format == "csv" else 3e-9)
        if not self.looped:
            return Cost(seconds)
        stream = self.context.inputs["x"]
        held = stream_bytes(stream, int(self.looped.period * (stream.per_symbol or 1)))
        return Cost(seconds + 1e-8 * size, _PERIOD_COPIES * max(size, held))

    def start(self) -> None:
        path = self._destination()
        if path is None:
            raise GraphError("has nowhere to write. Give it a `path`, or run with --out.")
        prepare_folder(path.parent, path.name)
        with self._writing():
            partial = self._cleanup.enter_context(atomic_path(path))
            self._writer = WRITERS[self._format](partial, self._stored, self._cleanup)
        stream = self.context.inputs["x"]
        if self.looped and isinstance(stream, SignalType):
            self._period = Period(stream, self.looped.period)

    def work(self, x: NDArray[Any]) -> None:
        if self._period:
            self._period.push(x)
            return
        with self._writing():
            self._writer.write(x)

    def result(self) -> dict[str, Any]:
        with self._writing():
            rounding = self._write_period(self._period) if self._period else {}
            self._writer.finish()
            self._cleanup.close()
        figures = {"file": str(self._destination()), "items": self._writer.items}
        return figures | _facts(self._saved) | rounding

    def _write_period(self, period: Period) -> dict[str, Any]:
        samples = resampled(period.samples(), self._items)
        if not self.bits:
            self._writer.write(samples)
            return {}
        codes, figures = to_codes(samples, self.bits, self.full_scale)
        self._writer.write(codes)
        return figures

    def close(self) -> None:
        self._period = None
        # A file that is still open is unfinished, and an error is what makes atomic_path drop it.
        with suppress(OSError), self._cleanup:
            raise InterruptedError

    def _destination(self) -> Path | None:
        return self.path or self._under_out(self.format or "npy")


def _facts(stream: StreamType) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    if isinstance(stream, SampledType):
        facts["baud"] = f"{stream.baud / 1e9:.12g} GBd"
        facts["sample_rate"] = f"{stream.sample_rate / 1e9:.12g} GS/s"
        facts["rolloff"] = stream.rolloff
    if known := getattr(stream, "constellation", None):
        facts |= {"qam": known.qam} if known.is_square else {"constellation": known.name}
        facts |= {"probabilities": known.probabilities, "rate": known.rate}
    return facts


class Capture(Sink):
    """Keep any stream in memory, from its first item on, as the array `data` of the result.

    With the transmitted symbols on `sent`, the array `sent` has those of the same channels and
    instants. With `transients: false` too, the two are what `snr` and `air` score.
    """

    limit: int | None = Param(None, ge=1, doc="The most items to keep. By default, all.")
    transients: bool = Param(True, doc="Whether to keep the transients at either end.")

    def setup(self, x: StreamType, sent: SymbolsType | None = None) -> None:
        self.settled = not self.transients
        if sent is not None:
            if not isinstance(x, SymbolsType):
                raise GraphError(f"takes `sent` only beside symbols, not {x.kind}. Leave it out.")
            self._rows = sent_rows(x, sent)

    def cost(self) -> Cost:
        items = min(_expected_items(self), self.limit or _expected_items(self))
        # The chunks, and the array that joins them.
        copies = 2 * len(self.context.inputs)
        return Cost(memory=copies * stream_bytes(self.context.inputs["x"], items))

    def start(self) -> None:
        self._chunks: dict[str, list[NDArray[Any]]] = {}
        self._items = 0

    def work(self, x: NDArray[Any], sent: Symbols | None = None) -> None:
        count = x.shape[-1] if self.limit is None else min(x.shape[-1], self.limit - self._items)
        if not count:
            return
        arrays = {"data": x} if sent is None else {"data": x, "sent": sent[self._rows]}
        for name, array in arrays.items():
            self._chunks.setdefault(name, []).append(array[..., :count].copy())
        self._items += count

    def result(self) -> dict[str, Any]:
        arrays = {name: np.concatenate(chunks, axis=-1) for name, chunks in self._chunks.items()}
        return {"items": self._items, **arrays}

    def close(self) -> None:
        self._chunks = {}
