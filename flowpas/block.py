"""The block API: what a user subclasses."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from types import MappingProxyType
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from .component import Component
from .context import Context, FieldUse
from .errors import GraphError
from .ports import Ports, read_ports
from .streams import StreamType

Ending = Literal["trim", "pad", "short", "drop"]


@dataclass(frozen=True)
class Cost:
    """What a block expects of the whole run, roughly, on one core of a fast machine.

    `check` scales the time by how long a short FFT takes on the machine at hand.
    """

    seconds: float = 0.0
    #: Bytes of tables and working arrays. The engine adds the buffers on the edges.
    memory: float = 0.0
    #: Whether the time divides by the number of threads.
    threaded: bool = False


class Block(Component, abstract=True):
    """A stage that turns chunks of its input streams into chunks of its output.

    Only `work` is required. Its arguments are the input ports, the first being the one that
    `a -> block` feeds, and its annotations give their kinds: a union takes either kind, and
    `= None` makes a port optional. It returns the output, or a NamedTuple of several.

    Each run makes new blocks, and calls `setup`, `start`, `work` many times, then `flush` if
    the input ends, and `close` in any case. `flowpas check` stops after `setup`.
    """

    #: Items that `work` needs at a time: a count for each input port, or one for the first, with
    #: the others spanning the same time. A port with a frame of 0 is never read.
    frame: int | Mapping[str, int] = 1
    #: Items that come out for each frame, in the long run: one count, or one for each output.
    #: By default the stream types decide it, or else it is the first input's frame.
    produces: int | Fraction | Mapping[str, int] | None = None
    #: Whether its rate is only nominal: how much comes out depends on the data, as with a clock
    #: recovery. Its outputs keep pace with each other, but with no stream that passes it by.
    nominal_rate: bool = False
    #: Such a block sets this in `work` to end its outputs before its input does.
    has_ended: bool = False
    #: Inputs that it holds whole, such as a pattern, each with the most items to take. Every call
    #: of `work` gets the same array, and such an input does not set the run's length.
    holds: Mapping[str, int] = MappingProxyType({})
    #: Whether `work` takes any whole number of frames. By default a block with a `frame` gets
    #: exactly one a call, and a block without gets chunks of any size.
    batched: bool | None = None
    #: What becomes of the partial frame at the end of a finite stream. "trim" pads it and cuts
    #: the output back in proportion, "pad" keeps that output whole, "short" hands the frame to
    #: `work` as it is, and "drop" leaves it out.
    last_frame: Ending = "trim"
    #: What it takes of an optical field, so that a fiber upstream solves no more than that. "all"
    #: is every channel, in any bands. "whole" is the field as one band, which a nonlinear block
    #: needs. "one" is the channel that its parameter `channel` names. "passed" is whatever the
    #: blocks behind it take, where it hands each channel on without mixing them.
    field_use: ClassVar[FieldUse] = "all"

    #: The block's place in the graph, from `setup` on.
    context: Context
    #: The block's own generator, derived from the run's seed and the block's name.
    rng: np.random.Generator

    @classmethod
    def ports(cls) -> Ports:
        """The input and output ports that `work` declares."""
        return read_ports(cls.work, has_inputs=True, has_outputs=True)

    def setup(self, *args: Any, **kwargs: Any) -> Any:
        """Take the inputs' stream types, as `work` takes chunks, and return the output's.

        Check them, set `frame`, and raise GraphError for what cannot run. Keep it quick:
        tables and state belong in `start`. By default the output is like the first input.
        """
        return args[0]

    def after_setup(self) -> None:
        """Look at the graph once every block is set up, and all its stream types are known."""

    def start(self) -> None:
        """Make tables and state."""

    def work(self, *args: Any, **kwargs: Any) -> Any:
        """Process a chunk of each input. The arrays are the block's own to keep or change.

        The output may be of any length, or None while the block holds its input back.
        """
        raise NotImplementedError

    def flush(self) -> Any:
        """Return whatever was held back, once the input has ended."""
        return None

    def close(self) -> None:
        """Release files and the like. It is called however the run ends."""

    def cost(self) -> Cost | None:
        """Expected time and memory, where they are more than a few passes over the data."""
        return None

    def report(self) -> Mapping[str, Any]:
        """Derived figures, as plain data, for `flowpas check` and the result's `blocks`."""
        return {}

    def noise(self, shape: tuple[int, ...]) -> NDArray[np.complex64]:
        """Complex Gaussian noise of unit variance that does not depend on the chunk size."""
        *lanes, items = shape
        pairs = self.rng.standard_normal((items, *lanes, 2), dtype=np.float32)
        pairs *= math.sqrt(0.5)
        return np.moveaxis(pairs.view(np.complex64)[..., 0], 0, -1)


class Source(Block, abstract=True):
    """A block with no input. `work(count)` returns about `count` items, or None at the end."""

    #: Whether it never ends, which spares the sinks from looking ahead for the end.
    endless: ClassVar[bool] = False
    #: How many items it has, if `setup` knows. A graph without `symbols` then takes them all.
    items: int | None = None
    #: Files that it reads though no parameter names them. A sweep watches and ships them too.
    companions: Sequence[Path] = ()

    @classmethod
    def ports(cls) -> Ports:
        return read_ports(cls.work, has_inputs=False, has_outputs=True)

    def setup(self, *args: Any, **kwargs: Any) -> Any:
        """Return the output's stream type. By default it has one channel and no other facts."""
        kind: type[StreamType] = next(iter(self.ports().outputs.values()))[0]
        facts = inspect.signature(kind).parameters.values()
        if kind is StreamType or any(fact.default is fact.empty for fact in facts):
            raise GraphError("needs a `setup` method that returns its output's stream type.")
        return kind()


class Sink(Block, abstract=True):
    """A block with no output. It sees the run's `symbols` symbols, then gives its `result`."""

    last_frame: Ending = "short"
    #: Whether the transients at either end of the stream are kept from it.
    settled: bool = True
    #: Whether a stream that ends before the sink gets anything is no fault.
    may_be_empty: bool = False
    #: Symbols that it takes in place of the run's `symbols`, to finish a codeword for instance.
    symbols_needed: int | None = None
    #: Whether its `result` needs only the stream types. Then neither it nor its feeders run for it.
    types_only: ClassVar[bool] = False
    #: For a sink that may end the run early: the share that it has of what it waits for, from 0
    #: in `setup`. The run ends after the frame that brings it to 1, so frames must not be batched.
    gathered: float | None = None

    @classmethod
    def ports(cls) -> Ports:
        return read_ports(cls.work, has_inputs=True, has_outputs=False)

    def result(self) -> Mapping[str, Any]:
        """The sink's entry in `metrics`. Arrays go to the result's `arrays` instead."""
        return {}
