import math

import numpy as np

from flowpas import Block, Cost, Waveform, WaveformType

from ..common.overlap_save import Advance
from ..common.phasors import phasors
from .acquisition import (
    ACQUISITION_PILOTS,
    Sighting,
    checked_layout,
    find_pilots,
    not_locked,
    turns_per_pilot,
)
from .aliases import misfits
from .stretches import Stretch, SubcarrierStretch, stretch_of

#: The largest offset that is removed, and that is looked for, in bauds.
_RANGE = 0.2
_SEARCHED = 0.5
#: An alias is certain if every other fits worse by this much, in squared deviations.
_CLEAR_LEAD = 9.0


class FrequencyRecovery(Block):
    """Find the carrier's frequency offset from the pilots, and remove it.

    The waveform at the pilots' instants, times their conjugates, is a tone at the offset. Its
    frequency is the peak of a periodogram over 1,024 pilots and all pairs of polarizations, so it
    needs no equalizer. The tone is known only to a multiple of baud / spacing, and the spectra of
    the signal and of the pilots' pulse pick the multiple. An offset over 20% of the baud stops the
    run. Each 1,024 pilots give a new estimate, and the phase stays continuous. It also takes out
    the pilots' delay, up to 1,024 symbols: on a dispersive link, an offset shifts the timing.

    Subcarriers share one estimate, from the waveform that all their pilots make. Its pattern is
    irregular, so there is no multiple to pick.
    """

    last_frame = "short"

    def setup(self, waveform: WaveformType) -> WaveformType:
        self._stream = waveform
        self._layout = checked_layout(waveform)
        self._stride = 2 * self._layout.spacing
        self.frame = ACQUISITION_PILOTS * self._stride
        return waveform.replace(transient=max(waveform.transient, self.frame))

    def cost(self) -> Cost:
        seconds = 0.05 + 200e-9 * self.context.symbols
        if self._stream.subcarriers > 1:
            seconds = 3 * seconds + 3e-3 * self._stride
        return Cost(seconds, 200 * ACQUISITION_PILOTS * self._stride)

    def start(self) -> None:
        self._position = 0
        self._lags: list[int] = []
        self._on_time = Advance(0)
        #: Turns of the carrier from one pilot to the next, and up to the coming frame.
        self._turns = self._phase = 0.0

    def work(self, waveform: Waveform) -> Waveform:
        length = waveform.shape[-1]
        stretch = stretch_of(waveform[0], self._stream, self._layout, self._position // 2)
        if not self._position:
            self._acquire(stretch)
        elif length == self.frame:
            self._turns = self._refined(stretch, self._turns)
        self._position += length
        turns = self._phase + self._turns / self._stride * np.arange(length + 1)
        self._phase = turns[-1] % 1
        return self._on_time.push(waveform * phasors(-2 * np.pi * (turns[:-1] % 1)))

    def flush(self) -> Waveform | None:
        return self._on_time.flush()

    def _acquire(self, stretch: Stretch) -> None:
        sighting = find_pilots(stretch)
        self._lags, self._on_time = sighting.lags, Advance(sighting.delay)
        if isinstance(stretch, SubcarrierStretch):
            self._turns = self._refined(stretch, sighting.turns)
            self._check_range(self._turns / self._layout.spacing)
        else:
            self._turns = self._likeliest_alias(stretch, sighting)

    def _refined(self, stretch: Stretch, turns: float) -> float:
        """The turns from pilot to pilot, within half a turn of an earlier estimate."""
        if isinstance(stretch, SubcarrierStretch):
            stretch = stretch.without(turns)
        tone = turns_per_pilot(stretch, self._lags)
        return tone + round(turns - tone)

    def _likeliest_alias(self, stretch: Stretch, sighting: Sighting) -> float:
        """The tone, plus the whole turns that put the channel where its spectrum is."""
        spacing, gigabaud = self._layout.spacing, self._stream.baud / 1e9
        most = math.ceil(_SEARCHED * spacing)
        aliases = turns_per_pilot(stretch, self._lags) + np.arange(-most, most + 1)
        offsets, rolloff = aliases / spacing, self._stream.rolloff
        misfit = misfits(stretch.samples, stretch.pilots, self._stride, sighting, offsets, rolloff)
        best, rival = np.argsort(misfit)[:2]
        self._check_range(offsets[best])
        if misfit[rival] - misfit[best] < _CLEAR_LEAD:
            self.context.warn(
                "may have locked on a wrong offset: it can hardly tell "
                f"{offsets[best] * gigabaud:.2f} GHz from {offsets[rival] * gigabaud:.2f} GHz. "
                "Put the pilots closer together, or leave a gap between the channels."
            )
        return float(aliases[best])

    def _check_range(self, bauds: float) -> None:
        # An offset right at the limit is estimated a little to either side of it.
        if abs(bauds) > _RANGE * 1.001:
            raise not_locked(
                f"the carrier's offset is over the limit of {_RANGE:.0%} of the baud, "
                f"{_RANGE * self._stream.baud / 1e9:.3g} GHz. Tune the lasers closer together."
            )
