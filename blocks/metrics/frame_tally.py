"""Errors, gathered by the frame in which they lie."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.batches import Batches

Indices = NDArray[np.int64]

_COUNTS = ("bits", "bit_errors", "frames", "frame_errors", "invalid_words")


class FrameTally:
    """Counts the frames in `counted` of each channel, from reports that come roughly in order.

    A wrong word of data may span several frames. It makes one of them a frame error, unless one
    is known to be wrong already. The count ends with the frame that brings the frame errors of
    all channels to `stop_after`.
    """

    def __init__(self, channels: int, counted: range, stop_after: int | None = None) -> None:
        self.counted = counted
        self._stop_after = stop_after
        #: Of each channel: `bits`, `bit_errors`, `frames`, `frame_errors` and `invalid_words`.
        self.totals = {name: np.zeros(channels, np.int64) for name in _COUNTS}
        #: The same in batches, without a frame that ended the count. That one is sure to be wrong,
        #: so it would bias the rates.
        self.sums = Batches()
        self._next = counted.start
        # For each open frame: its bits, and in each channel its bit errors, its invalid words and
        # the latest start of a fault that ends in it. A fault within one frame starts there.
        self._bits = np.zeros(0, np.int64)
        self._errors = np.zeros((channels, 0), np.int64)
        self._invalid = np.zeros((channels, 0), np.int64)
        self._fault_starts = np.zeros((channels, 0), np.int64)
        self._latest_wrong = np.full(channels, -1)

    @property
    def has_stopped(self) -> bool:
        return bool(self._stop_after and self.totals["frame_errors"].sum() >= self._stop_after)

    def add_data(self, first: Indices, last: Indices, bits: Indices, errors: Indices) -> None:
        """Take words that span the frames `first` to `last`. `errors` is (channels, words)."""
        kept = self._is_counted(first)
        if not kept.any():
            return
        places = first[kept] - self._next
        self._open(int(places.max()) + 1)
        size = len(self._bits)
        self._bits += np.bincount(places, bits[kept], size).astype(np.int64)
        channels, words = np.nonzero(errors * kept)
        np.add.at(self._errors, (channels, first[words] - self._next), errors[channels, words])
        self.add_faults(channels, first[words], last[words])

    def add_invalid(self, first: Indices, invalid: NDArray[np.uint8]) -> None:
        """Take the flags (channels, words) of words that `add_data` has had."""
        channels, words = np.nonzero(invalid * self._is_counted(first))
        np.add.at(self._invalid, (channels, first[words] - self._next), 1)

    def add_faults(self, channels: Indices, first: Indices, last: Indices) -> None:
        """Note that something is wrong in one of the frames `first` to `last` of a channel."""
        kept = self._is_counted(first)
        places = np.minimum(last[kept], self.counted.stop - 1) - self._next
        self._open(int(places.max(initial=-1)) + 1)
        np.maximum.at(self._fault_starts, (channels[kept], places), first[kept])

    def close(self, end: int | None = None) -> None:
        """Count the frames before `end`, or all that have been reported."""
        count = len(self._bits) if end is None else min(end, self.counted.stop) - self._next
        if count <= 0 or self.has_stopped:
            return
        self._open(count)
        wrong = np.zeros((len(self._errors), count), np.int64)
        for place in np.flatnonzero((self._fault_starts[:, :count] >= 0).any(axis=0)):
            is_unexplained = self._fault_starts[:, place] > self._latest_wrong
            self._latest_wrong[is_unexplained] = self._next + place
            wrong[:, place] = is_unexplained
        self._add_frames(wrong)
        self._invalid = self._invalid[:, count:]
        self._bits, self._errors = self._bits[count:], self._errors[:, count:]
        self._fault_starts = self._fault_starts[:, count:]
        self._next += count

    def figures(self, rows: slice) -> dict[str, Any]:
        """The counts, and the rates with their 95% half-widths, of these channels together."""
        bits = self.sums.ratio("bit_errors", "bits", rows)
        frames = self.sums.ratio("frame_errors", "frames", rows)
        # Errors come by the frame. The batches show no spread in a channel where no frame failed,
        # or every one, so only the count of those frames bounds its rates.
        counts, failed = frames.denominators.sum(axis=0), frames.numerators.sum(axis=0)
        clean = _unseen_frames(counts[failed == 0].sum()) / frames.denominator
        spoilt = _unseen_frames(counts[failed == counts].sum()) / frames.denominator
        ber_spread = bits.half_width if bits.numerator else 0.0
        fer_spread = frames.half_width if 0 < frames.value < 1 else 0.0
        if self._stop_after and 0 < frames.value < 1:
            # The spread of a few errors over the batches understates their chance.
            least = _binomial_half_width(frames.numerator, frames.denominator)
            missed = math.sqrt(max(least**2 - fer_spread**2, 0))
            fer_spread = max(fer_spread, least)
            ber_spread = math.hypot(ber_spread, missed * bits.value / frames.value)
        if self._stop_after and 0 < ber_spread < math.inf:
            ber_spread = _skewed_half_width(bits.value, ber_spread)
        return {
            **{name: int(total[rows].sum()) for name, total in self.totals.items()},
            "ber": bits.value,
            "ber_ci95": min(math.hypot(ber_spread, clean), 1.0),
            "fer": frames.value,
            "fer_ci95": min(math.hypot(fer_spread, max(clean, spoilt)), 1.0),
        }

    def _is_counted(self, frames: Indices) -> NDArray[np.bool_]:
        return (frames >= self.counted.start) & (frames < self.counted.stop)

    def _add_frames(self, wrong: Indices) -> None:
        """Count the first open frames, of which these are wrong."""
        count = unbiased = wrong.shape[-1]
        if self._stop_after:
            so_far = self.totals["frame_errors"].sum() + np.cumsum(wrong.sum(axis=0))
            unbiased = int(np.searchsorted(so_far, self._stop_after))
            count = min(unbiased + 1, count)
            if not self.sums.count:
                # The very first frame was not picked for its errors.
                unbiased = max(unbiased, 1)
        terms = (self._bits, self._errors, np.ones_like(self._bits), wrong, self._invalid)
        named = dict(zip(_COUNTS, terms, strict=True))
        for name, values in named.items():
            self.totals[name] += values[..., :count].sum(axis=-1)
        self.sums.extend(**{name: values[..., :unbiased] for name, values in named.items()})

    def _open(self, count: int) -> None:
        if (more := count - len(self._bits)) > 0:
            self._bits = np.pad(self._bits, (0, more))
            self._errors = np.pad(self._errors, ((0, 0), (0, more)))
            self._invalid = np.pad(self._invalid, ((0, 0), (0, more)))
            self._fault_starts = np.pad(self._fault_starts, ((0, 0), (0, more)), constant_values=-1)


def _binomial_half_width(errors: float, frames: float) -> float:
    """From the rate to the further end of Clopper and Pearson's 95% interval.

    Its upper end is also the exact one for a count that the next error stopped.
    """
    from scipy.special import betaincinv

    rarer = min(errors, frames - errors)
    return float(betaincinv(rarer + 1, frames - rarer, 0.975)) - rarer / frames


def _skewed_half_width(rate: float, half_width: float) -> float:
    """Up to the exact 97.5% bound of a Poisson count that has the same relative spread.

    A few wrong frames seldom include one of those with the most bit errors.
    """
    from scipy.special import gammaincinv

    count = (1.96 * rate / half_width) ** 2
    return rate * (float(gammaincinv(count + 1, 0.975)) / count - 1)


def _unseen_frames(count: float) -> float:
    """How many of so many frames may be expected to go one way, at 95%, where none did."""
    return float(count * (1 - 0.05 ** (1 / count))) if count else 0.0
