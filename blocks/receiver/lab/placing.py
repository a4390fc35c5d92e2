"""Where a pattern lies in a capture whose carrier and dispersion are undone.

Samples are (polarizations, n) at 2 a symbol. A delay may arise before the polarizations mix, and
then belongs to a sent one, or after, and then belongs to a received one.
"""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.backlog import span
from ...common.overlap_save import Samples, fft, ifft
from ...common.windows import energies
from ..acquisition import not_locked, vertex
from .ambiguity import LEAST_CONTRAST, smooth_size
from .stage import HEAD

#: Symbols that are compared at a time.
PROBE = 1024
LONGEST_HEADER = 16_384
LARGEST_CLOCK_ERROR = 3e-4
#: Samples between the sent polarizations that are left to the equalizer.
_NEAR = 16
#: By this factor a simpler explanation may fit worse, and still be taken.
_SIMPLER = 1.2
#: Symbols by which the pattern's beginning is found.
_STEP = 32


@dataclass(frozen=True)
class Placing:
    """Symbol n is at the sample 2 n + `delays` of each received polarization."""

    pattern: Samples
    delays: NDArray[np.int64]
    #: The symbol at which one copy of the pattern begins, on each sent polarization.
    origins: NDArray[np.int64]
    #: Symbols between two copies, or None where no second one follows.
    gap: int | None
    #: The first symbol that is the pattern's.
    first: int
    #: The channel that holds each received polarization: 1 where it alone is mirrored.
    channels: list[int]

    def symbols(self, start: int, stop: int) -> tuple[Samples, NDArray[np.bool_]]:
        """Those that were sent, and whether they are known."""
        period, times = self.pattern.shape[-1], np.arange(start, stop)
        places = times - self.origins[:, None]
        places = np.where(places < 0, places % period, places)
        if self.gap is not None:
            places %= period + self.gap
        known = (places < period).all(axis=0) & (times >= self.first)
        return np.take_along_axis(self.pattern, places % period, axis=-1) * known, known


class _Probe(NamedTuple):
    """An early stretch of the capture that holds the pattern."""

    start: int
    #: Its correlations: (received polarizations, sent ones, lags).
    sums: Samples
    channels: list[int]
    #: How far the peak of the faintest polarization stands out.
    contrast: float


def correlations(samples: Samples, symbols: Samples, size: int) -> Samples:
    """The sums over n of samples[p, ..., 2 n + lag] symbols[q, ..., n]*, as (p, q, ..., lag).

    The lags go round a circle of `size` symbols.
    """
    conjugates = np.tile(fft(span(symbols, 0, size)).conj(), 2)
    return ifft(fft(span(samples, 0, 2 * size))[:, None] * conjugates)


def place_pattern(samples: Samples, pattern: Samples, keep_pairs: bool) -> Placing:
    """`samples` have a channel axis first, for the signal and perhaps its mirror image.

    With `keep_pairs`, a delay is given to a received polarization wherever that will do.
    """
    length = min(PROBE, pattern.shape[-1], samples.shape[-1] // 2)
    start, sums, channels, _ = _first_probe(samples, pattern, length)
    samples = samples[channels, range(len(channels))]
    lags, shift = _arrivals(sums, keep_pairs)
    # The probe lies within a copy, or just before one.
    lags = np.where(lags > 2 * length, lags - sums.shape[-1], lags)
    if np.ptp(lags) <= _NEAR:
        lags[:] = round(lags.mean())
    delays = np.array([0, shift][: len(samples)]) + lags[0] % 2
    origins = start + lags // 2
    lined_up = np.array(
        [span(row, delay, delay + len(row)) for row, delay in zip(samples, delays, strict=True)]
    )
    # A carrier that has drifted blurs a long probe.
    gaps = (_gap(lined_up, pattern[:1], int(origins[0]), start, n) for n in (PROBE, PROBE // 6))
    gap = next((gap for gap in gaps if gap is not None), None)
    placing = Placing(pattern, delays, origins, gap, 0, channels)
    return replace(placing, first=_first_symbol(lined_up, placing, start, length))


def _first_probe(samples: Samples, pattern: Samples, length: int) -> _Probe:
    symbols, period = samples.shape[-1] // 2, pattern.shape[-1]
    size, least = smooth_size(period + length), LEAST_CONTRAST * min(1, length / 200)
    conjugates = np.tile(fft(span(pattern, 0, size)).conj(), 2)

    def probe(row: Samples, start: int) -> tuple[Samples, NDArray[np.float32]]:
        """Its correlation with each sent polarization, and how far their peaks stand out."""
        sums = ifft(fft(span(row[2 * start : 2 * (start + length)], 0, 2 * size)) * conjugates)
        powers = abs(sums) ** 2
        return sums, powers.max(axis=-1) / (powers.mean(axis=-1) * size / period + 1e-30)

    found: list[_Probe] = []
    for start in range(0, min(symbols - length, HEAD) + 1, length):
        probes = [probe(row, start) for row in samples[0]]
        is_seen = [bool(contrasts.max() > least) for _, contrasts in probes]
        channels = [0] * len(probes)
        if len(samples) > 1 and any(is_seen) and not all(is_seen):
            missing = is_seen.index(False)
            if (image := probe(samples[1, missing], start))[1].max() > least:
                probes[missing], channels[missing] = image, 1
        sums, contrasts = map(np.array, zip(*probes, strict=True))
        # Each sent polarization must show, and as many received ones.
        of_sent, of_received = contrasts.max(axis=0), np.sort(contrasts.max(axis=1))
        weakest = min(of_sent.min(), of_received[-len(pattern)])
        if found or weakest > least:
            found.append(_Probe(start, sums, channels, float(weakest)))
        # A faint one may hold only the pattern's beginning.
        if len(found) == 2 or (found and weakest > length / 4):
            break
    if not found:
        raise not_locked(
            f"the pattern search does not find every polarization of `sent` in the first "
            f"{min(symbols, HEAD):,} symbols. Check the pattern, and the columns of both files."
        )
    return max(found, key=lambda one: one.contrast)


def _peaks(sums: Samples) -> list[int]:
    """The lags of the highest few."""
    sizes, lags = abs(sums), []
    for _ in range(3):
        lags.append(int(np.argmax(sizes)))
        sizes[np.arange(lags[-1] - 2, lags[-1] + 3) % len(sizes)] = 0
    return lags


def _arrivals(sums: Samples, keep_pairs: bool) -> tuple[NDArray[np.int64], int]:
    """The lag of each sent polarization, and what the second received one adds to it.

    They are those at which the Jones matrix spans the largest volume. That rules out the side
    peaks of a PRBS, and tells the polarizations apart even if one is a delayed copy of the other.
    """
    received, sent, size = sums.shape
    peaks = np.array([[_peaks(pair) for pair in row] for row in sums]).reshape(received, -1)
    pairs = itertools.product(peaks[0].tolist(), peaks[-1].tolist())
    shifts = {0} | {(late - early + size // 2) % size - size // 2 for early, late in pairs}
    largest, best = -1.0, (np.zeros(sent, np.int64), 0)
    for shift in sorted(shifts if received > 1 else {0}, key=abs):
        lags = np.union1d(peaks[0], (peaks[-1] - shift) % size)
        upper, lower = sums[0][:, lags], sums[-1][:, (lags + shift) % size]
        if sent == 1:
            volumes = energies(upper[0]) + energies(lower[0])
        else:
            volumes = abs(np.outer(upper[0], lower[1]) - np.outer(lower[0], upper[1]))
            volumes[abs(lags[:, None] - lags) <= _NEAR] *= _SIMPLER ** (2 if keep_pairs else 0.5)
        volume = volumes.max() * (1 if shift else _SIMPLER)
        if volume > largest:
            places = np.unravel_index(volumes.argmax(), volumes.shape)
            largest, best = volume, (lags[list(places)], shift)
    return best


def _gap(samples: Samples, pattern: Samples, origin: int, probed: int, length: int) -> int | None:
    """The symbols between the end of the copy at `origin` and the beginning of the next."""
    period = pattern.shape[-1]
    length = min(length, period)

    def profile(place: int, earliest: int, latest: int) -> NDArray[np.float64]:
        """How well the pattern from `place` on matches, at each sample between two symbols."""
        stretch = span(samples, 2 * earliest, 2 * (latest + length))
        size = smooth_size(latest - earliest + length)
        sums = correlations(stretch, pattern[:, place : place + length], size)
        return np.asarray(energies(sums[:, 0, : 2 * (latest - earliest)]).sum(axis=0))

    here = int(np.clip(probed - origin, 0, period - length))
    shape = profile(here, origin + here - _NEAR // 2, origin + here + _NEAR // 2)

    def arrival(place: int, due: float, early: int, late: int) -> float | None:
        """The symbol at which the pattern's `place` comes, or None."""
        earliest = round(due) - early - 4 * _NEAR
        powers = profile(place, earliest, round(due) + late + 4 * _NEAR)
        if powers.max() <= LEAST_CONTRAST * np.median(powers[powers >= 1e-3 * powers.mean()]):
            return None
        match = np.correlate(powers, shape)
        # A short pattern comes several times. The first one counts.
        near = max(int(np.argmax(match > 0.7 * match.max())), 1)
        peak = min(near + int(np.argmax(match[near : near + _NEAR])), len(match) - 2)
        return earliest + (peak + vertex(*match[peak - 1 : peak + 2]) + _NEAR) / 2

    last, drift = period - length, int(LARGEST_CLOCK_ERROR * period)
    end = arrival(last, origin + last, drift, drift)
    begin = None if end is None else arrival(0, end + length, 0, LONGEST_HEADER)
    if end is None or begin is None:
        return None
    # The clock's error adds up over a long header, so it is measured on one side.
    onward = min(last, 8 * PROBE)
    later = arrival(onward, begin + onward, 0, 0)
    rate = 1.0
    if last - here > 2 * PROBE:
        rate = (end - origin - here) / (last - here)
    elif later is not None and onward > 2 * PROBE:
        rate = (later - begin) / onward
    return max(round((begin - end) / rate) - length, 0)


def _first_symbol(samples: Samples, placing: Placing, probed: int, length: int) -> int:
    """Where the capture begins to follow the pattern, at most two probes before this one."""
    start = max(probed - 2 * length, 0)
    steps = (probed + length - start) // _STEP
    stop = start + steps * _STEP
    sent = placing.symbols(start, stop)[0].reshape(-1, steps, _STEP)
    lags = range(-_NEAR, _NEAR + 1)
    shifted = np.array([span(samples, 2 * start + lag, 2 * stop + lag)[:, ::2] for lag in lags])
    sums = np.einsum("lpsn,qsn->slpq", shifted.reshape(len(lags), -1, steps, _STEP), sent.conj())
    sums = sums.reshape(steps, -1)
    response = sums[-length // _STEP :].sum(axis=0)
    response[abs(response) < abs(response).max() / 3] = 0
    matches = abs(sums @ response.conj())
    evidence = np.cumsum(matches - np.median(matches[-length // _STEP :]) / 2)
    if evidence.min() >= 0:
        return start
    return start + (int(np.argmin(evidence)) + 2) * _STEP
