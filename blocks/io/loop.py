"""A pattern that is sent over and over, at a length that suits the files that are made of it."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from flowpas import Block, Cost, GraphError, Param, Sink, Source, Symbols, SymbolsType

from ..common.pilot_sequence import pilot_spacing
from ..fec import FecSigns
from .writers import stream_bytes

#: How far the length may stray from the one asked, for the sake of whole blocks or codewords.
_LEEWAY = 0.1
_LONGEST = 1 << 28
_STEP_CAUSE = "whole samples, granules, rounds of pilots and turns of any subcarriers"


class PeriodSink(Sink, abstract=True):
    """A sink that may keep one period of a loop's stream. `setup` sets the attributes."""

    #: The loop, or None where it keeps the stream as it comes.
    looped: "Loop | None"
    #: The period must be a multiple of so many symbols.
    period_step = 1
    #: Symbols that it needs beyond one period.
    overhang = 0


class Loop(Block):
    """Send the first `length` symbols over and over, as a waveform generator does.

    A `save` behind it writes one period, which loops without a seam. By default the length is
    the nearest to the run's `symbols` that fits each such file. It holds whole codewords, or else
    whole shaper blocks, if a length within 10% does.
    """

    length: int | None = Param(
        None, ge=1, le=_LONGEST, doc="Symbols in a period. One that does not fit is refused."
    )

    def setup(self, symbols: SymbolsType) -> SymbolsType:
        if symbols.transient:
            raise GraphError(
                "gets symbols whose start is not settled. Put it before the pulse shaper."
            )
        self._stream = symbols
        return symbols

    def after_setup(self) -> None:
        sinks = [sink for sink in self.context.descendants(PeriodSink) if sink.looped is self]
        for sink in sinks:
            self.context.depend_on_inputs_of(sink)
        if any(_symbol_rate(sink) != _symbol_rate(self) for sink in sinks):
            raise GraphError(
                "is followed by a block that adds or drops symbols, such as a pilot_inserter, so "
                "the stream would not repeat. Put the loop behind that block."
            )
        spacing = pilot_spacing(self._stream)
        pilots = spacing * self._stream.subcarriers * self._stream.deal_length if spacing else 1
        self._step = math.lcm(pilots, *(sink.period_step for sink in sinks))
        self._overhang = max((sink.overhang for sink in sinks), default=0)
        self._wholes = self._whole_lengths(1 - Fraction(1, spacing) if spacing else Fraction(1))
        #: The symbols of one period, once every block is set up.
        self.period = self._checked(self.length) if self.length else self._chosen()

    def _whole_lengths(self, data_share: Fraction) -> dict[str, int]:
        """The symbols after which each kind of frame ends, the most valued first."""
        sizes = {}
        for block in self.context.feeders():
            if isinstance(block, FecSigns):
                sizes["codewords"] = math.lcm(block.fec.frame.symbols, self._stream.length or 1)
        if self._stream.length:
            sizes["shaper_blocks"] = self._stream.length
        return {name: (data_share / size).denominator for name, size in sizes.items()}

    def _checked(self, length: int) -> int:
        if length % self._step:
            below = length - length % self._step
            nearest = " or ".join(str(one) for one in (below, below + self._step) if one)
            raise GraphError(
                f"needs a multiple of {self._step:,} symbols, to hold {_STEP_CAUSE}. Set `length` "
                f"to {nearest}, or leave it out.",
                param="length",
            )
        return length

    def _chosen(self) -> int:
        asked = self.context.symbols
        sources = [one for one in self.context.ancestors().values() if isinstance(one, Source)]
        has_end = any(source.items for source in sources)

        def nearest(step: int) -> int:
            return step * (asked // step if has_end else round(asked / step))

        for whole in self._wholes.values():
            length = nearest(math.lcm(self._step, whole))
            if abs(length - asked) <= _LEEWAY * asked:
                break
        else:
            length = nearest(self._step)
        if not length:
            raise GraphError(
                f"needs a multiple of {self._step:,} symbols, to hold {_STEP_CAUSE}, and the run "
                f"has {asked:,}. Give it that many, or choose a baud in a simpler ratio to the "
                "sample rate."
            )
        if length > _LONGEST:
            raise GraphError(f"holds at most {_LONGEST:,} symbols. Give it a `length`.")
        if has_end and length < asked:
            self.context.warn(
                f"keeps {length:,} of {asked:,} symbols, to hold {_STEP_CAUSE}. To keep all, set "
                f"`length: {math.lcm(asked, self._step)}`, and give their source `repeat: true`."
            )
        return length

    def report(self) -> dict[str, Any]:
        figures: dict[str, Any] = {"length": self.period, "length_step": self._step}
        for name, whole in self._wholes.items():
            figures[f"whole_{name}"] = self.period % whole == 0
            figures[f"length_step_for_{name}"] = math.lcm(self._step, whole)
        return figures

    def cost(self) -> Cost:
        return Cost(memory=2 * stream_bytes(self._stream, self.period))

    def start(self) -> None:
        self._pattern = np.empty((*self._stream.lanes, self.period), np.complex64)
        self._position = 0

    def work(self, symbols: Symbols) -> Symbols:
        unfilled = self._pattern[..., self._position : self._position + symbols.shape[-1]]
        unfilled[:] = symbols[..., : unfilled.shape[-1]]
        return self._next(symbols.shape[-1])

    def flush(self) -> Symbols | None:
        if self._position < self.period:
            raise GraphError(
                f"got {self._position:,} of the {self.period:,} symbols of a period. Give it more "
                "data, or a shorter `length`."
            )
        return self._next(max(self.period + self._overhang - self._position, 0))

    def _next(self, count: int) -> Symbols:
        places = np.arange(self._position, self._position + count) % self.period
        self._position += count
        return self._pattern.take(places, axis=-1)


def _symbol_rate(block: Block) -> Fraction:
    """Of its first input, as a share of the run's."""
    port, stream = next(iter(block.context.inputs.items()))
    return block.context.rates[port] / (stream.per_symbol or 1)
