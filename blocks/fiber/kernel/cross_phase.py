"""The Kerr step of a band beside others, fused with the FFT passes on either side of it.

A band's power goes into a *drive*, a tile of its own. Once the drives are filtered and mixed,
they hold the angles by which the other bands turn each band.

With one polarization, two bands share a drive, as its real and imaginary parts. With two, lanes
2 i and 2 i + 1 hold x and y, and a band's drive holds its coherency matrix: each lane has its own
power as the real part, and Re c + Im c as the imaginary part, with c = own conj(other).
"""

from ...common.compiled import compiled
from ...common.simd import LANES, Complex, Index, Memory, Real, compiled_inline
from .fft import (
    RADIX,
    Points,
    Rows,
    Table,
    in_pairs,
    load_inverse,
    padded,
    pair_by_pair,
    store_forward,
    store_points,
)
from .kerr import COSINE, SINC, SMALL_ANGLE, any_phasor, by_size, small_phasor, turning


def _swapped(point: Complex) -> Complex:
    return Complex(point.re.pairs_swapped(), point.im.pairs_swapped())


def coherency(point: Complex) -> Complex:
    """What a drive holds of two polarizations."""
    corner = point.times_conjugate(_swapped(point))
    return Complex(point.power(), corner.re + corner.im)


def _turn_scalars(points: list[Complex], crossed: list[Real], weight: Real) -> list[Complex]:
    """exp(j weight (own power + the drive)), where the drive holds the factor 2."""
    angles = [
        (point.power() + cross) * weight for point, cross in zip(points, crossed, strict=True)
    ]
    small, large = (turning(points, angles, by) for by in (small_phasor, any_phasor))
    return by_size([angle * angle for angle in angles], SMALL_ANGLE**2, small, large)


def _turn_vector(point: Complex, drive: Complex, weight: Real) -> Complex:
    """exp(j weight (own power + trace Q + Q)), where the drive holds half the coherency Q.

    That is exp(j common) (cos r + j B sin r / r), with B the traceless part and r its norm.
    """
    drive = drive.scaled(weight)
    other = _swapped(drive)
    own = point.power().times_plus(weight, drive.re * 3)
    common = own + own.pairs_swapped()
    diagonal, corner = drive.re - other.re, Complex(drive.im + other.im, drive.im - other.im)
    square = diagonal * diagonal + corner.power()
    pushed = point.scaled(diagonal) + corner * _swapped(point)

    def turned(cosine: Real, sinc: Real, turn: Complex) -> list[Complex]:
        re, im = point.re * cosine - pushed.im * sinc, point.im * cosine + pushed.re * sinc
        return [Complex(re, im) * turn]

    def large() -> list[Complex]:
        norm = (square + 1e-30).sqrt()
        half_turn = any_phasor(norm)
        return turned(half_turn.re, half_turn.im / norm, any_phasor(common))

    def small() -> list[Complex]:
        return turned(square.polynomial(COSINE), square.polynomial(SINC), small_phasor(common))

    return by_size([square, common * common], SMALL_ANGLE**2, small, large)[0]


def _turned_scalars(
    tile: Memory, drive: Memory, part: Index, row: Index, gap: Index, weight: Real
) -> Points:
    def pair(k: int) -> list[Complex]:
        rows = [row + gap * k, row + gap * (k + RADIX // 2)]
        crossed = [drive.vector((each * 2 + part) * LANES) for each in rows]
        return _turn_scalars([tile.row(each) for each in rows], crossed, weight)

    return in_pairs(pair, RADIX)


@compiled_inline
def _rotate_scalars(
    tile: Memory, drive: Memory, part: Index, row: Index, gap: Index, weight: Real
) -> None:
    store_points(tile, row, gap, _turned_scalars(tile, drive, part, row, gap, weight))


@compiled_inline
def _rotate_scalars_and_transform(
    tile: Memory,
    drive: Memory,
    part: Index,
    row: Index,
    gap: Index,
    weight: Real,
    twiddles: Memory,
    entry: Index,
) -> None:
    points = _turned_scalars(tile, drive, part, row, gap, weight)
    store_forward(tile, row, gap, twiddles, entry, points)


@compiled_inline
def _rotate_vector(tile: Memory, drive: Memory, row: Index, weight: Real) -> None:
    tile.set_row(row, _turn_vector(tile.row(row), drive.row(row), weight))


@compiled(_nrt=False)
def rotate_scalars(
    tile: Rows,
    drive: Rows,
    part: int,
    size: int,
    shift: int,
    twiddles: Table,
    weight: float,
    transform: bool,
) -> None:
    """Turn a band of one polarization, and with `transform` begin the next convolution."""
    stride = size // RADIX
    gap = padded(stride, shift)
    if transform:
        for j in range(stride):
            row = padded(j, shift)
            _rotate_scalars_and_transform(tile, drive, part, row, gap, weight, twiddles, stride + j)
    else:
        for j in range(stride):
            _rotate_scalars(tile, drive, part, padded(j, shift), gap, weight)


@compiled(_nrt=False)
def rotate_vectors(tile: Rows, drive: Rows, size: int, shift: int, weight: float) -> None:
    """Turn a band of two polarizations."""
    for sample in range(size):
        _rotate_vector(tile, drive, padded(sample, shift), weight)


@compiled_inline
def _finish_with_power(
    tile: Memory, drive: Memory, part: Index, row: Index, gap: Index, twiddles: Memory, entry: Index
) -> None:
    point = load_inverse(tile, row, gap, twiddles, entry)
    for k in pair_by_pair(RADIX):
        tile.set_row(row + gap * k, point(k))
        drive.set_vector(((row + gap * k) * 2 + part) * LANES, point(k).power())


@compiled_inline
def _finish_with_coherency(
    tile: Memory, drive: Memory, row: Index, gap: Index, twiddles: Memory, entry: Index
) -> None:
    point = load_inverse(tile, row, gap, twiddles, entry)
    for k in pair_by_pair(RADIX):
        tile.set_row(row + gap * k, point(k))
        drive.set_row(row + gap * k, coherency(point(k)))


@compiled(_nrt=False)
def finish_and_drive(
    tile: Rows, drive: Rows, part: int, size: int, shift: int, twiddles: Table, polarizations: int
) -> None:
    """Finish a convolution, and put the band's power or coherency into its drive."""
    stride = size // RADIX
    gap = padded(stride, shift)
    if polarizations == 1:
        for j in range(stride):
            _finish_with_power(tile, drive, part, padded(j, shift), gap, twiddles, stride + j)
    else:
        for j in range(stride):
            _finish_with_coherency(tile, drive, padded(j, shift), gap, twiddles, stride + j)
