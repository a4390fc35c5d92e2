"""Finding a pattern in a capture whose carrier, mirror and dispersion are all unknown.

A narrow band about the carrier is hardly dispersed, and is quick to try at every delay and
frequency. The band then widens, and the dispersion is fitted as it does. Frequencies are in
bauds, and a `spread` is the dispersion as symbols of delay across one baud.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...common.backlog import span
from ...common.overlap_save import Samples, fft, ifft
from ...common.phasors import phasors
from ..acquisition import vertex

LARGEST_OFFSET = 0.2
#: Each try: the symbols compared, where in the capture they lie, and the fineness of the grid.
#: Short ones suit broad lasers, and long ones much dispersion.
_TRIES = ((4096, 0.5, 1), (4096, 0.25, 2), (1024, 0.75, 2), (16_384, 0.5, 2), (1024, 0.05, 1))
#: The band is so narrow that it holds this many independent samples.
_LINES = 256
#: Noise alone passes this multiple of the mean level once in 2e11 trials.
LEAST_CONTRAST = 26.0
_POINTS_AT_ONCE = 1 << 17


@dataclass(frozen=True)
class Carrier:
    """The capture is the pattern, or its conjugate, dispersed and then moved in frequency."""

    contrast: float
    offset: float
    is_mirrored: bool
    spread: float
    #: The symbols compared: their count, and the first one's place in the capture and the pattern.
    length: int
    start: int
    place: int


def dispersed(spread: float, frequencies: NDArray[np.floating]) -> Samples:
    return phasors(2 * np.pi * (spread / 2 * frequencies**2 % 1))


def smooth_size(least: int) -> int:
    """A length at which an FFT is quick."""
    return int(min(odd << (math.ceil(least / odd) - 1).bit_length() for odd in (1, 3, 5, 9)))


def find_carrier(
    samples: Samples, pattern: Samples, likeliest: float, spread: float | None
) -> Carrier | None:
    """`samples` are (polarizations, n) at 2 a symbol, and `pattern` is one polarization's."""
    symbols = samples.shape[-1] // 2
    spreads = [spread, -spread] if spread else [0.0]
    most = 1 << (min(symbols, len(pattern)) - 1).bit_length()
    for attempt, (wanted, where, fineness) in enumerate(_TRIES):
        length = min(wanted, most)
        # A pattern that is sent only once may end long before the capture does.
        searched = symbols if attempt else min(symbols, max(len(pattern), 3 * length))
        start = round(where * max(searched - length, 0))
        search = _Search(samples, pattern, start, length, spreads)
        reach = math.ceil(LARGEST_OFFSET * length * fineness)
        offsets = np.arange(-reach, reach + 1) / (length * fineness)
        if found := search.first_at(offsets[np.argsort(abs(offsets - likeliest))], fineness):
            # A side peak of a PRBS may have come first, or the flank of the true one.
            found = search.best_at(found.offset + np.arange(-6, 7) / (4 * length), 2)
            return _with_dispersion(found, samples, pattern, None if spread is None else spreads)
    return None


class _Search:
    """The cross-ambiguity function of a stretch of the capture and the looped pattern."""

    def __init__(
        self, samples: Samples, pattern: Samples, start: int, length: int, spreads: Sequence[float]
    ) -> None:
        self._start, self._length, self._period = start, length, len(pattern)
        self._size = length * smooth_size(math.ceil(len(pattern) / length) + 1)
        self._width = min(_LINES, length) * self._size // length
        stretch = span(samples[:, 2 * start : 2 * (start + length)], 0, 2 * self._size)
        spectrum = np.fft.fftshift(fft(stretch), axes=-1)
        self._bands = sliding_window_view(spectrum, self._width, axis=-1)
        looped = fft(np.resize(pattern, self._size))
        bins = np.arange(self._width) - self._width // 2
        self._cases = [(mirror, spread) for mirror in (False, True) for spread in spreads]
        sent = {False: looped[bins], True: looped[-bins].conj()}
        bands = [sent[mirror] * dispersed(one, bins / self._size) for mirror, one in self._cases]
        self._conjugates = np.conj(bands)[:, None, None]

    def first_at(self, offsets: NDArray[np.float64], fineness: int) -> Carrier | None:
        step = max(1, _POINTS_AT_ONCE // (4 * self._width))
        for first in range(0, len(offsets), step):
            found = self.best_at(offsets[first : first + step], fineness)
            if found.contrast > LEAST_CONTRAST:
                return found
        return None

    def best_at(self, offsets: NDArray[np.float64], fineness: int) -> Carrier:
        lowest = np.round((1 + offsets) * self._size).astype(int) - self._width // 2
        products = self._bands[:, lowest] * self._conjugates
        if fineness > 1:
            products = span(products, 0, fineness * self._width)
        sizes = abs(ifft(products))
        levels = np.einsum("...k,...k", sizes, sizes) / sizes.shape[-1]
        contrasts = sizes.max(axis=-1) ** 2 / np.maximum(levels, np.finfo(np.float32).tiny)
        best = np.unravel_index(np.argmax(contrasts), contrasts.shape)
        lag = round(np.argmax(sizes[best]) * self._size / sizes.shape[-1])
        place = -lag % self._size
        # A stretch that runs past the end of the FFT has matched the pattern's beginning.
        place -= self._size * (place > self._size - self._length // 2)
        offset, (mirror, spread) = float(offsets[best[2]]), self._cases[best[0]]
        return Carrier(contrasts[best], offset, mirror, spread, self._length, self._start, place)


def _with_dispersion(
    found: Carrier, samples: Samples, pattern: Samples, choices: Sequence[float] | None
) -> Carrier:
    """With the spread, or the one of the `choices`, that makes the correlation's peak highest."""
    length = found.length
    margin = length // 2
    if choices:
        margin = max(margin, smooth_size(int(abs(choices[0])) + 1))
    size = length + 2 * margin
    sent = np.take(pattern, found.place + np.arange(length), mode="wrap")
    sent = span(sent.conj() if found.is_mirrored else sent, -margin, length + margin)
    stretch = span(samples, 2 * (found.start - margin), 2 * (found.start + length + margin))
    stretch *= phasors(-2 * np.pi * (found.offset / 2 * np.arange(2 * size) % 1))
    received, conjugate = fft(stretch), fft(sent).conj()

    def heights(spreads: Sequence[float], band: float) -> NDArray[np.float64]:
        bins = np.arange(-int(band * size / 2), int(band * size / 2))
        undone = np.array([dispersed(-spread, bins / size) for spread in spreads])
        products = received[:, bins] * conjugate[bins] * undone[:, None]
        sizes = abs(ifft(span(products, 0, 2 * len(bins))))
        peaks = sizes.argmax(axis=-1)[..., None] + np.arange(-1, 2)
        around = np.take_along_axis(sizes, peaks % sizes.shape[-1], axis=-1).astype(float)
        before, top, after = np.moveaxis(around, -1, 0)
        rise = (after - before) ** 2 / np.maximum(8 * (2 * top - before - after), 1e-30)
        return np.asarray(np.sum((top + rise) ** 2, axis=-1))

    if choices:
        return replace(found, spread=choices[int(np.argmax(heights(choices, 1.0)))])
    spread, band, reach = 0.0, min(_LINES / length, 1.0), 8
    while band <= 1:
        # This step turns the band's edge by an eighth of a circle.
        step = 1 / band**2
        tried = spread + step * np.arange(-reach, reach + 1)
        levels = heights(tried.tolist(), band)
        best = int(np.clip(np.argmax(levels), 1, len(tried) - 2))
        spread = tried[best] + step * np.clip(vertex(*levels[best - 1 : best + 2]), -1, 1)
        band, reach = 2 * band, 3
    # Less than the estimate's own scatter would only give the equalizer something to undo.
    return replace(found, spread=float(spread) if abs(spread) > 16 / math.sqrt(length) else 0.0)
