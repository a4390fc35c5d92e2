"""The windows over which a receiver estimates its gain and its noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError, StreamType
from flowpas.streams import SignalType

WINDOW_SYMBOLS = 65_536


@dataclass(frozen=True)
class Window:
    received: NDArray[Any]
    sent: NDArray[Any]
    #: The part to estimate from. None past the run's symbols, where the last estimate stands.
    settled: slice | None


class Windows:
    """Cuts received and sent symbols into windows of 65,536, the last one taking the tail.

    The first window also carries the `transient` symbols that precede the run's `symbols`.
    """

    def __init__(self, symbols: int, transient: int = 0) -> None:
        self._remaining = symbols
        self._transient = transient
        self._lead = transient
        self._pending: list[tuple[NDArray[Any], NDArray[Any]]] = []
        self._count = 0

    def push(self, received: NDArray[Any], sent: NDArray[Any]) -> Iterator[Window]:
        self._pending.append((received, sent))
        self._count += received.shape[-1]
        # A window is the last unless a whole one follows, which only the next one can show.
        while self._remaining and self._count >= self._lead + self._lookahead:
            size = self._remaining if self._remaining < 2 * WINDOW_SYMBOLS else WINDOW_SYMBOLS
            self._remaining -= size
            yield self._take(self._lead + size, slice(self._lead, None))
        if not self._remaining and self._count:
            yield self._take(self._count, None)

    def flush(self) -> Iterator[Window]:
        """The last window of a stream that ended early."""
        if self._count:
            end = self._count - self._transient
            yield self._take(
                self._count, slice(self._lead, end) if end > self._lead else slice(None)
            )

    @property
    def _lookahead(self) -> int:
        return min(self._remaining, 2 * WINDOW_SYMBOLS)

    def _take(self, count: int, settled: slice | None) -> Window:
        parts = list(zip(*self._pending, strict=True))
        self._pending = []
        # Each lets go of its pieces before the next is joined.
        received, sent = (np.concatenate(parts.pop(0), axis=-1) for _ in range(2))
        # A view would keep the whole window in memory.
        self._pending = [(received[..., count:].copy(), sent[..., count:].copy())]
        self._count -= count
        self._lead = 0
        return Window(received[..., :count], sent[..., :count], settled)


def longest_window(symbols: int, transient: int = 0) -> int:
    """The most symbols of a run that wait at a time."""
    return min(symbols, 2 * WINDOW_SYMBOLS) + transient


def sent_rows(received: SignalType, sent: SignalType) -> slice:
    """The channels of a `sent` stream that a received one holds."""
    if received.polarizations != sent.polarizations:
        raise GraphError(
            f"gets {received.polarizations} polarization(s), but {sent.polarizations} on `sent`. "
            "Connect the symbols that were transmitted."
        )
    return sent_channels(received, sent, "sent")


def sent_channels(received: StreamType, sent: StreamType, port: str) -> slice:
    """The same for any stream, whose sent one comes on `port`."""
    if received.channels == sent.channels:
        return slice(None)
    if received.channels > 1 or received.channel is None or received.channel >= sent.channels:
        raise GraphError(
            f"gets {received.channels} channel(s), but {sent.channels} on `{port}`. "
            "Connect the data that was transmitted."
        )
    return slice(received.channel, received.channel + 1)


def scored_channel(received: StreamType, sent: StreamType) -> int | str:
    """What a result gives as its `channel`: the number, or "all" where several are pooled."""
    if received.channels > 1:
        return "all"
    return (sent.channel or 0) if received.channel is None else received.channel


def mean_power(samples: NDArray[Any]) -> NDArray[np.float64]:
    """The mean of |x|^2 along time, keeping that axis."""
    return np.mean(energies(samples), axis=-1, keepdims=True)


def energies(samples: NDArray[Any]) -> NDArray[np.float64]:
    return np.square(samples.real, dtype=np.float64) + np.square(samples.imag, dtype=np.float64)
