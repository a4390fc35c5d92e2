"""The part of a stream that a block still needs."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def span(values: NDArray[Any], start: int, stop: int) -> NDArray[Any]:
    """A copy of a stretch of the last axis, with zeros beyond either end."""
    result = np.zeros((*values.shape[:-1], stop - start), values.dtype)
    first, last = max(start, 0), min(stop, values.shape[-1])
    if first < last:
        result[..., first - start : last - start] = values[..., first:last]
    return result


class Backlog:
    """Items by their place in the stream, whatever chunks they came in."""

    def __init__(self) -> None:
        self.end = 0
        self._start = 0
        self._pieces: list[NDArray[Any]] = []

    def append(self, chunk: NDArray[Any]) -> None:
        self._pieces.append(chunk)
        self.end += chunk.shape[-1]

    def span(self, start: int, stop: int) -> NDArray[Any]:
        return span(self._joined(), start - self._start, stop - self._start)

    def forget(self, before: int) -> None:
        count = max(min(before, self.end) - self._start, 0)
        self._pieces = [self._joined()[..., count:]]
        self._start += count

    def _joined(self) -> NDArray[Any]:
        if len(self._pieces) > 1:
            self._pieces = [np.concatenate(self._pieces, axis=-1)]
        return self._pieces[0]
