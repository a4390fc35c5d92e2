from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from flowpas import (
    Amplitudes,
    AmplitudesType,
    Block,
    GraphError,
    MappedAmplitudes,
    MappedAmplitudesType,
    Param,
)

Item = TypeVar("Item", bound=np.generic)


def map_amplitudes(
    amplitudes: NDArray[Item], length: int | None, dims: int = 1, polarizations: int = 1
) -> NDArray[Item]:
    """Lay shaper blocks (..., amplitudes) on Ix, Qx, Iy, Qy: (..., dimensions, symbols).

    `length` is that of a shaper block, or None where the amplitudes are independent.

    >>> map_amplitudes(np.arange(8), length=4, dims=2, polarizations=2).tolist()
    [[0, 2], [1, 3], [4, 6], [5, 7]]
    """
    parts, symbols = _layout(length, dims, polarizations)
    amplitudes = np.atleast_1d(amplitudes)
    *lanes, count = amplitudes.shape
    frames = _whole_frames(count, parts * symbols * dims, "amplitudes")
    blocks = amplitudes.reshape(*lanes, frames, parts, symbols, dims)
    mapped = np.moveaxis(blocks, (-3, -1), (-4, -3)).copy()
    return mapped.reshape(*lanes, parts * dims, frames * symbols)


def unmap_amplitudes(mapped: NDArray[Item], length: int | None, dims: int = 1) -> NDArray[Item]:
    """The inverse of `map_amplitudes`: (..., dimensions, symbols) to (..., amplitudes)."""
    mapped = np.asarray(mapped)
    if mapped.ndim < 2 or mapped.shape[-2] not in (2, 4):
        raise GraphError(f"needs the shape (..., 2 or 4 dimensions, symbols), not {mapped.shape}.")
    *lanes, dimensions, count = mapped.shape
    parts, symbols = _layout(length, dims, dimensions // 2)
    frames = _whole_frames(count, symbols, "symbols")
    blocks = mapped.reshape(*lanes, parts, dims, frames, symbols)
    return np.moveaxis(blocks, (-4, -3), (-3, -1)).copy().reshape(*lanes, dimensions * count)


class Mapper(Block):
    """Lay shaper blocks on the real dimensions Ix, Qx, Iy and Qy of the symbols.

    A block of l amplitudes fills `dims` (d) dimensions, symbol by symbol, and so lasts l / d
    symbols. With P polarizations, 2 P / d consecutive blocks go side by side.
    """

    dims: Literal[1, 2, 4] = Param(1, doc="Real dimensions that one shaper block fills.")
    polarizations: Literal[1, 2] = Param(1, doc="Polarizations that carry symbols.")

    batched = True
    # The blocks of a frame lie side by side, so cutting it short would cut into real ones.
    last_frame = "pad"

    def setup(self, amplitudes: AmplitudesType) -> MappedAmplitudesType:
        self._length = amplitudes.length
        parts, symbols = _layout(amplitudes.length, self.dims, self.polarizations)
        frame = parts * symbols * self.dims
        self.frame, self.produces = frame, symbols
        return MappedAmplitudesType(
            **_common_facts(amplitudes),
            transient=-(-amplitudes.transient // frame) * symbols,
            polarizations=self.polarizations,
            dims=self.dims,
            length=symbols if amplitudes.length else None,
        )

    def work(self, amplitudes: Amplitudes) -> MappedAmplitudes:
        return map_amplitudes(amplitudes, self._length, self.dims, self.polarizations)


class Unmapper(Block):
    """Gather the shaper blocks from the real dimensions: the inverse of `mapper`.

    The stream tells it how the blocks were laid out.
    """

    batched = True
    # Blocks lie side by side, so a partial frame holds no whole one.
    last_frame = "drop"

    def setup(self, mapped: MappedAmplitudesType) -> AmplitudesType:
        self._dims = mapped.dims
        self._length = mapped.length * mapped.dims if mapped.length else None
        symbols = mapped.length or 1
        amplitudes = 2 * mapped.polarizations * symbols
        self.frame, self.produces = symbols, amplitudes
        transient = -(-mapped.transient // symbols) * amplitudes
        return AmplitudesType(**_common_facts(mapped), transient=transient, length=self._length)

    def work(self, mapped: MappedAmplitudes) -> Amplitudes:
        return unmap_amplitudes(mapped, self._length, self._dims)


def _common_facts(stream: AmplitudesType | MappedAmplitudesType) -> dict[str, Any]:
    """Those that are the same on either side of the mapping."""
    names = ("channels", "channel", "constellation", "candidates", "states")
    return {name: getattr(stream, name) for name in names}


def _layout(length: int | None, dims: int, polarizations: int) -> tuple[int, int]:
    """How many shaper blocks lie side by side, and how many symbols they last."""
    if dims not in (1, 2, 4) or polarizations not in (1, 2):
        raise GraphError(
            f"needs 1, 2 or 4 dims and 1 or 2 polarizations, not {dims} and {polarizations}."
        )
    if dims > 2 * polarizations:
        raise GraphError(
            "cannot fill 4 dimensions with one polarization, which has 2. "
            "Set `polarizations: 2`, or `dims` to 1 or 2.",
            param="dims",
        )
    if length is not None and (length < 1 or length % dims):
        below = max(length, 0) // dims * dims
        nearest = " or ".join(str(choice) for choice in (below, below + dims) if choice)
        raise GraphError(
            f"cannot divide a shaper block of length {length} among {dims} dimensions. "
            f"Give the shaper a length that is a multiple of {dims}, such as {nearest}, "
            "or lower `dims`.",
            param="dims",
        )
    return 2 * polarizations // dims, (length or dims) // dims


def _whole_frames(count: int, frame: int, items: str) -> int:
    if count % frame:
        raise GraphError(f"needs whole shaper blocks: a multiple of {frame} {items}, not {count}.")
    return count // frame
