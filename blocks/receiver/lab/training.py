"""Equalizing one window of a capture, whose taps and phase each depend on the other."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...common.backlog import span
from ...common.band_filter import Reals
from ...common.overlap_save import Samples, fft, ifft
from ...common.phasors import phasors
from ...common.pulse import rrc_spectrum
from ...common.windows import energies
from ..acquisition import not_locked, vertex
from . import kernels, phase
from .ambiguity import smooth_size
from .stage import period_of
from .taps import (
    RINGS,
    Equations,
    Folds,
    Inputs,
    Taps,
    as_rails,
    as_rows,
    complex_sums,
    filtered,
    runs_of,
)

#: Samples that a window has beyond its symbols, on either side.
MARGIN = RINGS[-1]
_FIRST_REACH, _ROUGH_REACH = 32, 16
#: Symbols over which the phase holds still, for the rough estimate.
_ROUGH_PIECE = 64
#: In a window of fewer symbols, it pays to spare taps.
_SHORT = 16_384
#: Symbols that tell whether longer taps would help, or the pattern has copies of itself.
_SAMPLE = 8192
#: Longer taps are slow, and must promise this share of the error, which is 0.15 dB.
_NOTABLE_GAIN = 0.035
#: A correlation of coloured noise may have this multiple of the power that white noise gives.
_CHANCE_LEVEL = 1.5
#: Noise alone does not reach this multiple of its mean level.
_NOTABLE_SPUR = 20


@dataclass(frozen=True)
class Layout:
    """Which taps an equalizer has."""

    reach: int
    inputs: Inputs
    #: Of a matched filter before the taps, if any.
    rolloff: float | None


class Training:
    """`samples` are (channels, polarizations, 2 n + 2 MARGIN), and `sent` (polarizations, n)."""

    def __init__(self, samples: Samples, sent: Samples, known: NDArray[np.bool_]) -> None:
        self._polarizations = samples.shape[1]
        self._lanes = samples.reshape(-1, samples.shape[-1])
        self._sent, self._known = sent * known, known
        first, last = np.flatnonzero(known)[[0, -1]]
        period = period_of(self._sent[:, first : last + 1])
        self._folds = Folds.of(known, period if period <= last - first else len(known))
        self.phases = self._rough_phases()
        # The taps would not follow a carrier that turns within their length.
        times = np.linspace(-1, 1, len(known))
        some = np.flatnonzero(known)[::16]
        curve = np.polyfit(times[some], self.phases.mean(axis=0)[some], 2)
        self.trend = np.polyval(curve, times)
        self.phases -= self.trend
        beyond = 1 + MARGIN / len(known)
        sample_times = np.linspace(-beyond, beyond, samples.shape[-1])
        self._lanes = self._lanes * _turning(-np.polyval(curve, sample_times))

    def choose_layout(self, rolloff: float, most: int) -> Layout:
        """Equalize with the taps that do best, which reach `most` samples at the furthest."""
        reach, count = min(_FIRST_REACH, most), self._folds.distinct
        # Points on a line are their own image, with which half of the noise would cancel.
        with_images = abs(np.sum(self._sent**2, axis=-1)).sum() < 0.5 * energies(self._sent).sum()
        while True:
            tries = []
            for matched in [None, rolloff] if count < _SHORT else [None]:
                equations = self._equations(reach, matched)
                choice = equations.worthwhile_inputs(self._polarizations, with_images)
                tries.append((choice, matched, equations))
            choice, matched, equations = min(tries, key=lambda one: one[0].error)
            layout = Layout(reach, choice.inputs, matched)
            self._apply(layout, equations)
            # A sharp pulse's tail holds three times what the last ring does.
            has_tail = 3 * choice.last_gain > _NOTABLE_GAIN
            wanted = min(max(self._reach_wanted(), 2 * reach * has_tail), most)
            if wanted <= reach:
                return layout
            reach = wanted

    def equalize(self, layout: Layout) -> None:
        self._apply(layout, self._equations(layout.reach, layout.rolloff))

    def symbols(self) -> Samples:
        """The known symbols as they were received, at the scale of the sent ones.

        Least squares shrinks its output, which would read as a higher SNR.
        """
        folds, sent = self._folds, self._sent
        gains = folds.others_sums(self._output * sent.conj()).real
        gains /= np.maximum(folds.others_sums(energies(sent)).real, 1e-30)
        scales = (1 / np.where(gains > 0, gains, 1)).astype(np.float32)
        return np.asarray((self._output * scales[:, folds.labels])[:, self._known])

    def nearest_copy(self) -> float:
        """The least shift in symbols at which one of the pattern's rails resembles one of them."""
        rows = as_rows(self._sent[:, self._known][:, :_SAMPLE])
        rows -= rows.mean(axis=-1, keepdims=True)
        count = rows.shape[-1]
        rails = span(rows, 0, count + MARGIN + 1)[:, None].repeat(2, axis=1)
        sums = np.zeros((len(rows), len(rows), 2 * MARGIN), np.float32)
        kernels.add_cross_sums(rails, rows, 0, count, sums)
        chance = 6 / math.sqrt(min(count, self._folds.distinct))
        is_alike = abs(sums[..., 2::2]).max(axis=(0, 1)) > max(0.2, chance) * sums[..., 0].max()
        return float(np.argmax(is_alike) + 1) if is_alike.any() else math.inf

    def _within(self, lanes: Samples, reach: int) -> Samples:
        return lanes[:, MARGIN - reach : lanes.shape[-1] - MARGIN + reach]

    def _rough_phases(self) -> Reals:
        """By the response that short pieces have in common, whatever their phases."""
        rails = as_rails(self._within(self._lanes[: self._polarizations], _ROUGH_REACH))
        rows, count = as_rows(self._sent), len(self._known)
        starts = np.arange(0, count, _ROUGH_PIECE)
        sums = np.zeros((len(starts), len(rows), len(rails), 2 * _ROUGH_REACH + 1), np.float32)
        for start, piece in zip(starts.tolist(), sums, strict=True):
            kernels.add_cross_sums(rails, rows, start, min(start + _ROUGH_PIECE, count), piece)
        responses = []
        rough: list[Reals] = []
        is_filled = np.add.reduceat(self._known, starts, dtype=int) > _ROUGH_PIECE // 2
        if is_filled.sum() < 2:
            raise not_locked(
                "the equalizer finds the known symbols too far apart to follow the phase. "
                f"Mark runs of at least {2 * _ROUGH_PIECE} as `known`."
            )
        for pieces in complex_sums(sums[is_filled]).swapaxes(0, 1):
            flat = pieces.reshape(len(pieces), -1)
            response = np.linalg.eigh(flat.T @ flat.conj())[1][:, -1]
            response[abs(response) < abs(response).max() / 8] = 0
            angles = np.unwrap(np.angle(flat.conj() @ response))
            if rough:
                # Each polarization's phase counts from the first one's.
                apart = np.mean(angles - rough[0])
                response, angles = response * np.exp(-1j * apart), angles - apart
            responses.append(response.reshape(pieces.shape[1:]))
            rough.append(angles)
        middles = starts[is_filled] + _ROUGH_PIECE / 2
        phases = np.array([np.interp(np.arange(count), middles, angles) for angles in rough])
        matched = filtered(rails, [np.array(responses)], [(0, 0, count)])
        products = matched * _turning(-phases) * self._sent.conj()
        weights = energies(self._sent)
        weights *= (products.real.sum(axis=-1) / weights.sum(axis=-1))[:, None]
        # A carrier that is still off would spoil the mean of the neighbours.
        ramp = np.polyval(np.polyfit(middles, rough[0], 1), np.arange(count))
        return ramp + phase.track(phases - ramp, products.imag.astype(float), abs(weights))

    def _matched(self, rolloff: float | None) -> Samples:
        if rolloff is None:
            return self._lanes
        count = self._lanes.shape[-1]
        size = smooth_size(count + MARGIN)
        response = rrc_spectrum(np.fft.fftfreq(size, 1 / 2), rolloff).astype(np.float32)
        return ifft(fft(span(self._lanes, 0, size)) * response)[:, :count]

    def _equations(self, reach: int, rolloff: float | None) -> Equations:
        """With the phase taken out of the samples, so that the equalizer is a fixed filter."""
        common = self.phases.mean(axis=0)
        turning = _turning(-np.pad(common, reach // 2, mode="edge")).repeat(2)
        lanes = self._within(self._matched(rolloff), reach) * turning
        lanes -= lanes.mean(axis=-1, keepdims=True)
        return Equations(lanes, self._sent * _turning(self.phases - common), self._folds, reach)

    def _apply(self, layout: Layout, equations: Equations) -> None:
        """Filter the samples as they came, so that a symbol is turned only by its own estimate."""
        sets, folds, sent = equations.taps(layout.inputs), self._folds, self._sent
        self.taps: Taps = np.mean(sets, axis=0)
        rails = as_rails(self._within(self._matched(layout.rolloff), layout.reach))
        both = [np.concatenate([taps[:, 0], taps[:, 1].conj()]) for taps in sets]
        plain, conjugate = np.split(filtered(rails, both, runs_of(folds.labels)), 2)

        def outputs() -> tuple[Samples, Samples]:
            """The symbols, and j times their derivative by the phase."""
            turning = _turning(-self.phases) * self._known
            direct, image = plain * turning, (conjugate * turning).conj()
            return direct + image + self._others_mean(sent - direct - image), direct - image

        output, slope = outputs()
        weights = energies(sent)
        weights *= (energies(slope).sum(axis=-1) / weights.sum(axis=-1))[:, None]
        pulls = (slope * (sent - output).conj()).imag.astype(float)
        self.phases = phase.track(self.phases, pulls, weights)
        output = outputs()[0]
        self._output = output + self._spur(sent - output)

    def _reach_wanted(self) -> int:
        """The reach beyond which the error hardly follows the samples."""
        first = int(np.argmax(self._known))
        stop = min(first + min(_SAMPLE, self._folds.distinct), len(self._known))
        errors = ((self._sent - self._output) * _turning(self.phases))[:, first:stop]
        lanes = self._lanes[: self._polarizations, 2 * first : 2 * (stop + MARGIN)]
        rails, rows = as_rails(lanes), as_rows(errors)
        sums = np.zeros((len(rows), len(rails), 2 * MARGIN + 1), np.float32)
        kernels.add_cross_sums(rails, rows, 0, stop - first, sums)
        chance = energies(errors).mean() * energies(lanes).mean() * (stop - first)
        levels = energies(complex_sums(sums)).mean(axis=(0, 1)) / max(chance, 1e-30)
        distances = abs(np.arange(-MARGIN, MARGIN + 1))
        # At 2 samples a symbol, two taps take out the same share of the error.
        shares = (levels - _CHANCE_LEVEL) * self._polarizations / 2 / (stop - first)
        beyond = 0.0
        for outer, inner in itertools.pairwise(reversed(RINGS)):
            beyond += max(shares[(distances > inner) & (distances <= outer)].sum(), 0)
            if beyond >= _NOTABLE_GAIN:
                return outer
        return RINGS[0]

    def _spur(self, errors: Samples) -> Samples:
        """A tone in the errors, as what is left of a DC offset is once the carrier is moved."""
        carrier = _turning(self.phases + self.trend)
        count = errors.shape[-1]
        size = smooth_size(2 * count)
        power = np.sum(abs(fft(span(errors * carrier, 0, size))) ** 2, axis=0)
        peak = int(np.argmax(power))
        if power[peak] <= _NOTABLE_SPUR * power.mean():
            return np.zeros_like(errors)
        turns = (peak + vertex(*np.sqrt(power[[peak - 1, peak, (peak + 1) % size]]))) / size
        tone = _turning(2 * np.pi * turns * np.arange(count)) * carrier.conj()
        return self._others_mean(errors * tone.conj()) * tone

    def _others_mean(self, values: Samples) -> Samples:
        """At each known symbol, the mean of the values outside its fold."""
        counts = np.maximum(self._folds.others_sums(self._known[None].astype(np.float32)).real, 1)
        means = (self._folds.others_sums(values) / counts).astype(np.complex64)
        return np.asarray(np.take(means, self._folds.labels, axis=-1) * self._known)


def _turning(angles: NDArray[np.floating]) -> Samples:
    return phasors(np.asarray(angles - 2 * np.pi * np.rint(angles / (2 * np.pi)), np.float64))
