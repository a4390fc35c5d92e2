"""The Kerr rotation, fused with the FFT passes on either side of it.

With two polarizations, lanes 2 i and 2 i + 1 hold the two of one tile.
"""

import math
from collections.abc import Callable
from functools import reduce

from ...common.compiled import compiled
from ...common.simd import Complex, Index, Memory, Real, branch, compiled_inline
from ...common.simd_math import phasor
from .fft import (
    RADIX,
    Points,
    Rows,
    Table,
    in_pairs,
    load_inverse,
    padded,
    store_forward,
    store_points,
)

# Below this angle in radians, 1 - x^2/2 + j x is within 3e-6 rad and 3e-8 in size of exp(j x).
_TINY_ANGLE = 0.024
# Below this one, the series are within 2e-7 of the cosine and of sin x / x.
SMALL_ANGLE = 0.35
COSINE = [1, -1 / 2, 1 / 24, -1 / 720]
SINC = [1, -1 / 6, 1 / 120]

Outcome = Callable[[], list[Complex]]


def _tiny_phasor(angle: Real) -> Complex:
    return Complex((angle * angle).times_plus(-0.5, 1), angle)


def small_phasor(angle: Real) -> Complex:
    square = angle * angle
    return Complex(square.polynomial(COSINE), square.polynomial(SINC) * angle)


def any_phasor(angle: Real) -> Complex:
    return phasor(angle * (0.5 / math.pi))


def by_size(sizes: list[Real], limit: float, below: Outcome, otherwise: Outcome) -> list[Complex]:
    """`below()` if all lanes of all `sizes` are below the limit, and else `otherwise()`."""
    parts = branch(
        reduce(Real.maximum, sizes).all_below(limit),
        lambda: [part for point in below() for part in (point.re, point.im)],
        lambda: [part for point in otherwise() for part in (point.re, point.im)],
    )
    return [Complex(re, im) for re, im in zip(parts[0::2], parts[1::2], strict=True)]


def turning(points: list[Complex], angles: list[Real], by: Callable[[Real], Complex]) -> Outcome:
    return lambda: [point * by(angle) for point, angle in zip(points, angles, strict=True)]


def _rotate_points(points: list[Complex], weight: Real, polarizations: Index) -> list[Complex]:
    """Turn each point by `weight`, which is not negative, times the power of its tile."""
    own = [point.power() * weight for point in points]
    angles = branch(
        polarizations.equals(1),
        lambda: own,
        lambda: [angle + angle.pairs_swapped() for angle in own],
    )
    tiny, small, large = (
        turning(points, angles, by) for by in (_tiny_phasor, small_phasor, any_phasor)
    )
    return by_size(angles, _TINY_ANGLE, tiny, lambda: by_size(angles, SMALL_ANGLE, small, large))


def _rotated(point: Points, weight: Real, polarizations: Index) -> Points:
    """The pair that one butterfly ends with is the pair that the next one begins with."""

    def pair(k: int) -> list[Complex]:
        return _rotate_points([point(k), point(k + RADIX // 2)], weight, polarizations)

    return in_pairs(pair, RADIX)


@compiled_inline
def _rotate_and_transform(
    tile: Memory,
    row: Index,
    gap: Index,
    twiddles: Memory,
    entry: Index,
    weight: Real,
    polarizations: Index,
) -> None:
    points = _rotated(load_inverse(tile, row, gap, twiddles, entry), weight, polarizations)
    store_forward(tile, row, gap, twiddles, entry, points)


@compiled_inline
def _rotate(
    tile: Memory,
    row: Index,
    gap: Index,
    twiddles: Memory,
    entry: Index,
    weight: Real,
    polarizations: Index,
) -> None:
    points = _rotated(load_inverse(tile, row, gap, twiddles, entry), weight, polarizations)
    store_points(tile, row, gap, points)


@compiled(_nrt=False)
def kerr_pass(
    tile: Rows,
    size: int,
    shift: int,
    twiddles: Table,
    weight: float,
    polarizations: int,
    last: bool,
) -> None:
    """Finish a convolution and rotate. Unless this step is the `last`, begin the next one."""
    stride = size // RADIX
    gap = padded(stride, shift)
    if last:
        for j in range(stride):
            _rotate(tile, padded(j, shift), gap, twiddles, stride + j, weight, polarizations)
    else:
        for j in range(stride):
            row = padded(j, shift)
            _rotate_and_transform(tile, row, gap, twiddles, stride + j, weight, polarizations)
