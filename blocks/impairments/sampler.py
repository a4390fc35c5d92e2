"""An oscilloscope's clock and cables."""

import math
from fractions import Fraction

import numpy as np

from flowpas import Block, Cost, GraphError, Param, Waveform, WaveformType

from ..common.backlog import Backlog
from ..common.overlap_save import Samples
from ..common.sinc_table import sinc_table
from .lanes import for_each

# A sinc in a Kaiser window, which reaches this many samples of the slower rate to either side.
# Its error is below -85 dB over this share of that rate.
_REACH, _KAISER_BETA, _FLAT_SHARE = 48, 9.0, 0.93
_TABLE_STEPS = 512
_LARGEST_DENOMINATOR = 1000
_LARGEST_RATIO = 256


class Sampler(Block):
    """Sample a waveform as an oscilloscope does: on its own clock, through unequal cables.

        I'[n] = I(t - delay),  Q'[n] = Q(t - delay - skew),  t = n / (sample_rate (1 + offset))

    `delay` and `skew` take one value, or one for each polarization. The output's type tells the
    nominal rate and no delay, so a receiver has to find them. What lies beyond half the sample
    rate is filtered out, and white noise keeps its density.
    """

    # Not `nominal_rate`: that would keep the sent symbols from passing it by, and an equalizer
    # that follows the drift is scored against them. They slip by the clock's offset, 0.1% at most.

    sample_rate: float | None = Param(
        None, unit="GS/s", ge=0.001, le=100_000, doc="Nominal. By default, the input's."
    )
    clock_offset: float = Param(
        0, unit="ppm", ge=-1000, le=1000, doc="How much faster than nominal the clock runs."
    )
    delay: list[float] | float = Param(
        0, unit="ps", ge=-1e6, le=1e6, doc="A negative one starts the capture later."
    )
    skew: list[float] | float = Param(0, unit="ps", ge=-1e4, le=1e4, doc="How much later Q is.")

    def setup(self, x: WaveformType) -> WaveformType:
        nominal = self._samples_per_symbol(x)
        self._stream = x
        #: Input samples from one output sample to the next.
        self._step = float(x.per_symbol / nominal) / (1 + 1e-6 * self.clock_offset)
        self._widening = max(float(x.per_symbol / nominal), 1.0)
        self._reach = math.ceil(_REACH * self._widening)
        delays = for_each(self.delay, x.polarizations, "delay")
        skews = for_each(self.skew, x.polarizations, "skew")
        #: In input samples: (polarizations, I and Q).
        self._lags = np.stack([delays, delays + skews], axis=1) * 1e-12 * x.sample_rate
        unsettled = x.transient + self._reach + abs(self._lags).max()
        return x.replace(samples_per_symbol=nominal, transient=math.ceil(unsettled / self._step))

    def _samples_per_symbol(self, x: WaveformType) -> Fraction:
        least = (1 + x.rolloff) / _FLAT_SHARE
        if x.per_symbol < least:
            raise GraphError(
                f"needs at least {least:.3f} samples a symbol to interpolate, and gets "
                f"{x.per_symbol}. Raise `samples_per_symbol` upstream."
            )
        if self.sample_rate is None:
            return x.per_symbol
        baud = x.baud / 1e9
        exact = self.sample_rate / baud
        if not least <= exact <= _LARGEST_RATIO:
            raise GraphError(
                f"needs a sample rate from {least * baud:.4g} to {_LARGEST_RATIO * baud:g} GS/s "
                f"for {baud:g} GBd at a roll-off of {x.rolloff:g}.",
                param="sample_rate",
            )
        ratio = Fraction(exact).limit_denominator(_LARGEST_DENOMINATOR)
        if not math.isclose(ratio, exact, rel_tol=1e-9):
            raise GraphError(
                f"needs sample_rate / baud to be a ratio with a denominator of at most "
                f"{_LARGEST_DENOMINATOR}. Give {float(ratio) * baud:.12g} GS/s, and add "
                f"{1e6 * (exact / ratio - 1):.4g} ppm to `clock_offset`.",
                param="sample_rate",
            )
        return ratio

    def cost(self) -> Cost:
        samples = self.context.symbols * float(self._stream.per_symbol) / self._step
        return Cost(60e-9 * self._widening * samples * math.prod(self._stream.lanes))

    def start(self) -> None:
        self._table = sinc_table(self._reach, _KAISER_BETA, _TABLE_STEPS, self._widening)
        #: I and Q of the input: (channels, polarizations, 2, n).
        self._parts = Backlog()
        #: The index of the next output sample.
        self._next = 0

    def work(self, x: Waveform) -> Waveform | None:
        self._parts.append(np.stack([x.real, x.imag], axis=2))
        last_time = self._parts.end - self._reach - 2 + min(self._lags.min(), 0)
        return self._sample_until(math.floor(last_time / self._step))

    def flush(self) -> Waveform | None:
        return self._sample_until(math.ceil(round(self._parts.end / self._step, 6)))

    def _sample_until(self, end: int) -> Samples | None:
        from .sampler_kernel import interpolate

        if end <= self._next:
            return None
        ticks = np.arange(self._next, end) * self._step
        first = math.floor(ticks[0] - self._lags.max()) - self._reach
        parts = self._parts.span(first, math.floor(ticks[-1] - self._lags.min()) + self._reach + 1)
        output = np.empty((*parts.shape[:-1], len(ticks)), np.float32)
        for lane, lag in np.ndenumerate(self._lags):
            whole = np.floor(ticks - lag)
            firsts = whole.astype(np.int64) + 1 - self._reach - first
            fractions = ticks - lag - whole
            for given, sampled in zip(parts, output, strict=True):
                interpolate(given[lane], firsts, fractions, self._table, sampled[lane])
        self._next = end
        self._parts.forget(math.floor(ticks[-1] - self._lags.max()) - self._reach)
        return output[:, :, 0] + np.complex64(1j) * output[:, :, 1]
