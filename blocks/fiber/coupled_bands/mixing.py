"""The drives' spectra, and the sum over neighbouring bands at each of their frequencies.

A drive holds two real signals, so a bin and its mirror image are mixed together.
"""

import numpy as np
from numpy.typing import NDArray

from ...common.compiled import compiled
from ...common.simd import Complex, Index, Memory, Real, compiled_inline, fold
from ..kernel.fft import Rows, Table

#: The bands whose sums the kernel keeps in registers together.
BANDS_AT_ONCE = 4
# A frequency of the drives: its row and that of its negative, the neighbours that count there,
# its radians a sample, and its gain.
BIN = np.dtype(
    [
        ("row", np.int32),
        ("mirror", np.int32),
        ("reach", np.int32),
        ("omega", np.float64),
        ("gain", np.float32),
    ],
    align=True,
)


@compiled_inline
def _separate(
    drives: Memory, row: Index, mirror: Index, column: Memory, first: Index, second: Index
) -> None:
    """Twice the spectra of a drive's real part and of its imaginary part."""
    here, there = drives.row(row), drives.row(mirror)
    column.set_row(first, Complex(here.re + there.re, here.im - there.im))
    column.set_row(second, Complex(here.im + there.im, there.re - here.re))


@compiled_inline
def _combine(
    drives: Memory, row: Index, mirror: Index, column: Memory, first: Index, second: Index
) -> None:
    real, imaginary = column.row(first), column.row(second)
    drives.set_row(row, Complex(real.re - imaginary.im, real.im + imaginary.re))
    drives.set_row(mirror, Complex(real.re + imaginary.im, imaginary.re - real.im))


@compiled_inline
def _clear(drives: Memory, row: Index) -> None:
    drives.set_row(row, Complex(Real.of(0), Real.of(0)))


@compiled_inline
def _sum_neighbours(
    column: Memory,
    sums: Memory,
    half: Index,
    band: Index,
    start: Index,
    stop: Index,
    places: Memory,
    filters: Memory,
    centre: Index,
    gain: Real,
) -> None:
    """For i from `band` on, the sum over k != i of filter(places[k] - places[i]) column[k]."""
    origins = [centre - places.integer(band + r) for r in range(BANDS_AT_ONCE)]

    def add(k: Index, totals: list[Real]) -> list[Real]:
        source, place = column.row(half + k), places.integer(k)
        updated = []
        for r, origin in enumerate(origins):
            factor = filters.broadcast(origin + place)
            updated.append(totals[2 * r] + source.re * factor.re - source.im * factor.im)
            updated.append(totals[2 * r + 1] + source.re * factor.im + source.im * factor.re)
        return updated

    totals = fold(start, stop, [Real.of(0)] * (2 * BANDS_AT_ONCE), add)
    for r in range(BANDS_AT_ONCE):
        # The loop took in the band itself, where the filter is 1.
        others = Complex(totals[2 * r], totals[2 * r + 1]) - column.row(half + band + r)
        sums.set_row(half + band + r, others.scaled(gain))


@compiled(_nrt=False)
def mix(
    drives: Rows,
    bands: int,
    polarizations: int,
    bins: NDArray[np.void],
    speeds: NDArray[np.float64],
    filters: Table,
    centre: int,
    resolution: float,
    scratch: Rows,
    places: NDArray[np.int64],
) -> None:
    """Replace each band's spectrum by twice the filtered sum of its neighbours' spectra.

    `filters` has an entry for each `resolution` rad/km of mismatch, with that of none at `centre`.
    `speeds` and `places` hold the bands rounded up to whole groups, and the two columns of
    `scratch` hold that many for each polarization.
    """
    count, rows = drives.shape[:2]
    column, sums = scratch[0], scratch[1]
    height = len(column) // polarizations
    # Where a drive's two signals lie in a column: as two bands, or as one band in two halves.
    pitch, apart = (2, 1) if polarizations == 1 else (1, height)
    for index in range(len(bins)):
        entry = bins[index]
        row, mirror, reach, gain = entry["row"], entry["mirror"], entry["reach"], entry["gain"]
        if reach == 0:
            for drive in range(count):
                _clear(drives, drive * rows + row)
                _clear(drives, drive * rows + mirror)
            continue
        for drive in range(count):
            base, place = drive * rows, drive * pitch
            _separate(drives, base + row, base + mirror, column, place, place + apart)
        scale = entry["omega"] / resolution
        for band in range(height):
            places[band] = int(speeds[band] * scale + 0.5)
        for half in range(0, len(column), height):
            for band in range(0, bands, BANDS_AT_ONCE):
                start, stop = max(band - reach, 0), min(band + reach + BANDS_AT_ONCE, bands)
                _sum_neighbours(
                    column, sums, half, band, start, stop, places, filters, centre, gain
                )
        if bands < pitch * count:
            _clear(sums, bands)
        for drive in range(count):
            base, place = drive * rows, drive * pitch
            _combine(drives, base + row, base + mirror, sums, place, place + apart)
