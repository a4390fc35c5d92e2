import math
from fractions import Fraction

import numpy as np

from flowpas import Block, GraphError, Waveform, WaveformType

from ...common.backlog import Backlog
from ...common.band_filter import RINGING, taper
from ...common.overlap_save import OverlapSave, Samples, Series, fft, ifft, window_sizes
from ...common.windows import energies
from ..acquisition import not_locked
from .stage import SHORTEST_CAPTURE, require_length

_MEASURED_SAMPLES = 1 << 18
#: The share of the band that resampling leaves untouched.
_FLAT = 0.95
#: The signal has a mean of its own. An offset counts from this many of its standard deviations.
_NOTABLE_MEAN = 3


class Conditioner(Block):
    """Bring a capture to 2 samples a symbol and unit power, without its DC offsets.

    The offsets and the power are those of the first 262,144 samples. Unsigned codes are an offset.
    """

    def setup(self, x: WaveformType) -> WaveformType:
        if x.channels != 1 or x.subcarriers != 1:
            raise GraphError(
                f"takes one channel on one carrier, not {x.channels} on {x.subcarriers} "
                "subcarrier(s). Give it a capture of one."
            )
        self._ratio = 2 / x.per_symbol
        transient = math.ceil(x.transient * self._ratio)
        return x.replace(samples_per_symbol=Fraction(2), transient=transient)

    def start(self) -> None:
        self._head: Backlog | None = Backlog()
        self._resampler = Series() if self._ratio == 1 else Series(self._new_resampler())

    def work(self, x: Waveform) -> Waveform | None:
        if self._head is not None:
            self._head.append(x)
            if self._head.end < _MEASURED_SAMPLES:
                return None
            x = self._measure(self._head)
        return self._resampler.push((x - self._offsets) * self._gain)

    def flush(self) -> Waveform | None:
        if self._head is None:
            return self._resampler.flush()
        x = self._measure(self._head)
        return self._resampler.flush((x - self._offsets) * self._gain)

    def _measure(self, head: Backlog) -> Samples:
        symbols = float(min(head.end, _MEASURED_SAMPLES) * self._ratio / 2)
        require_length(symbols, SHORTEST_CAPTURE)
        samples, self._head = head.span(0, head.end), None
        measured = samples[..., :_MEASURED_SAMPLES]
        means = measured.mean(axis=-1, keepdims=True, dtype=np.complex128)
        powers = energies(measured - means.astype(np.complex64)).mean(axis=-1, keepdims=True)
        if not powers.any():
            raise not_locked("the capture is constant. Check its file and its columns.")
        is_notable = abs(means) > _NOTABLE_MEAN * np.sqrt(powers / symbols)
        self._offsets = (means * is_notable).astype(np.complex64)
        self._gain = np.float32(powers.mean() ** -0.5)
        return samples

    def _new_resampler(self) -> OverlapSave:
        edge = min(1.0, float(self._ratio)) / 2
        size, guard = window_sizes(RINGING / ((1 - _FLAT) * edge), self._ratio)
        new_size = int(size * self._ratio)
        reach = (min(size, new_size) - 1) // 2
        bins = np.arange(-reach, reach + 1)
        response = float(self._ratio) * taper(bins / size, _FLAT * edge, edge)
        weights = response.astype(np.float32)

        def resample(window: Samples, start: int) -> Samples:
            spectrum = np.zeros((*window.shape[:-1], new_size), np.complex64)
            spectrum[..., bins] = fft(window)[..., bins] * weights
            return ifft(spectrum)

        return OverlapSave(resample, size, guard, self._ratio)
