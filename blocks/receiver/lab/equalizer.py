import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowpas import Bits, BitsType, Cost, Param, Symbols, SymbolsType, Waveform, WaveformType

from ...common.backlog import Backlog
from ...common.windows import energies
from ..acquisition import not_locked
from .stage import FEWEST_SYMBOLS, LabStage

if TYPE_CHECKING:
    from .training import Layout, Training

#: An error of more than this multiple of the symbols' energy is no lock.
_LARGEST_ERROR = 4.0
_SHOWN_PHASES = 2048


class Equalized(NamedTuple):
    out: Symbols
    reference: Symbols


class TrainedEqualizer(LabStage):
    """A widely linear equalizer and phase tracking, both trained on the sent symbols.

    No symbol enters its own estimate: taps, offset and gain come from the other seven eighths of
    the pattern in a `window`, and the phase from a symbol's neighbours. It takes only the taps that
    repay their noise. A second channel of `x` is the receiver's mirror image, as `carrier_search`
    gives it. Only the `known` symbols come out, and `reference` has the sent ones beside them.
    """

    window: int = Param(
        32_768,
        ge=2048,
        le=1 << 18,
        doc="Symbols over which the taps hold. The last takes the tail.",
    )
    reach: int = Param(64, ge=1, le=64, doc="Symbols to either side that the taps may span.")

    nominal_rate = True
    batched = True
    last_frame = "drop"

    def setup(
        self, x: WaveformType, sent: SymbolsType, known: BitsType | None
    ) -> tuple[SymbolsType, SymbolsType]:
        self._check_inputs(x, sent)
        self.frame, self.produces = {"x": 2, "sent": 1, "known": 1}, 1
        self._stream = x
        reference = sent.replace(transient=max(sent.transient, math.ceil(x.transient / 2)))
        return reference.replace(fitted_gain=True), reference

    def cost(self) -> Cost:
        return Cost(0.05 + 2e-6 * self.context.symbols, 50e6 + 1500 * self.window)

    def start(self) -> None:
        # The controller knows only the libraries that are loaded by now.
        import scipy.linalg  # noqa: F401
        from threadpoolctl import ThreadpoolController

        self._libraries = ThreadpoolController()
        self._samples, self._sent, self._known = Backlog(), Backlog(), Backlog()
        self._done = 0
        self._layout: Layout | None = None

    def work(self, x: Waveform, sent: Symbols, known: Bits | None = None) -> Equalized | None:
        self._samples.append(x)
        self._sent.append(sent[0])
        self._known.append(np.ones(sent.shape[-1], bool) if known is None else known[0] > 0)
        windows = []
        # A window is the last unless a whole one follows.
        while self._sent.end - self._done >= 2 * self.window:
            if window := self._equalize(self.window):
                windows.append(window)
        if not windows:
            return None
        return Equalized(*(np.concatenate(part, axis=-1) for part in zip(*windows, strict=True)))

    def flush(self) -> Equalized | None:
        rest = self._sent.end - self._done
        last = self._equalize(rest) if rest else None
        if self._layout is None:
            raise not_locked(
                "the equalizer gets too few symbols of the pattern. Give it more data."
            )
        return last

    def _equalize(self, count: int) -> Equalized | None:
        from .training import MARGIN, Training

        start, stop = self._done, self._done + count
        samples = self._samples.span(2 * start - MARGIN, 2 * stop + MARGIN)
        sent, known = self._sent.span(start, stop), self._known.span(start, stop)
        self._done = stop
        self._samples.forget(2 * stop - MARGIN)
        self._sent.forget(stop)
        self._known.forget(stop)
        if known.sum() < FEWEST_SYMBOLS:
            return None
        if not samples.any() or not sent[:, known].any(axis=-1).all():
            raise not_locked(
                f"the equalizer gets only zeros from symbol {start:,} on, as its input or in a "
                "polarization of `sent`. Check the columns of both files."
            )
        # On matrices this small, BLAS's threads only wait for each other, and change the rounding.
        with self._libraries.limit(limits=1, user_api="blas"):
            training = Training(samples, sent, known)
            if self._layout is None:
                furthest = self._furthest_tap(training)
                self._layout = training.choose_layout(self._stream.rolloff, furthest)
                self._note(training, known)
            else:
                training.equalize(self._layout)
        received, sent = training.symbols(), sent[:, known]
        errors = energies(received - sent).sum(axis=-1)
        if (errors > _LARGEST_ERROR * energies(sent).sum(axis=-1)).any():
            raise not_locked(
                f"the equalizer leaves an SNR under -6 dB from symbol {start:,} on. Check that "
                "both polarizations arrive, and the `dispersion` if it is given."
            )
        return Equalized(received[None], sent[None])

    def _furthest_tap(self, training: "Training") -> int:
        """Samples that the taps may reach. Two copies of a symbol would halve its noise."""
        copy = training.nearest_copy()
        if copy <= 32:
            self.context.warn(
                f"finds that the pattern resembles itself {copy:.0f} symbols on, and keeps its "
                "taps short of that, which may cost SNR. Send a less regular pattern."
            )
        return 2 * int(min(self.reach, max(copy // 2, 1)))

    def _note(self, training: "Training", known: NDArray[np.bool_]) -> None:
        taps, baud, polarizations = training.taps, self._stream.baud, self._stream.polarizations
        plain = taps[:, 0, :polarizations]
        image = taps[:, 0, polarizations : 2 * polarizations] if self._stream.channels > 1 else 0
        shown = np.flatnonzero(known)[:: max(1, int(known.sum()) // _SHOWN_PHASES)]
        turns = (training.trend[-1] - training.trend[0]) / (2 * np.pi * len(known))
        ramp = 2 * np.pi * turns * shown + training.trend[0]
        sent_skews = _skews(plain, taps[:, 1, :polarizations].conj(), 1)
        self.findings = {
            "offset_ghz": float(turns * baud / 1e9),
            "skew_ps": (1e12 / baud * _skews(plain, image, 0)).tolist(),
            "transmitter_skew_ps": (1e12 / baud * sent_skews).tolist(),
            "taps": taps,
            "phase": (training.phases + training.trend)[:, shown] - ramp,
            "phase_time": shown / baud,
        }


def _skews(
    plain: NDArray[np.complex128], image: NDArray[np.complex128] | int, summed: int
) -> NDArray[np.float64]:
    """Symbols by which Q lags I: the taps on Q, plain - image, lead those on I by as much."""
    size = 512
    band = np.arange(-size // 5, size // 5)
    on_i, on_q = (np.fft.fft(plain + sign * image, size)[..., band] for sign in (1, -1))
    ratio = np.sum(on_q * on_i.conj(), axis=summed)
    step = len(band) // 2
    turned = np.sum(ratio[:, step:] * ratio[:, :-step].conj(), axis=-1)
    return np.asarray(-np.angle(turned) / (2 * np.pi * 2 * step / size)).round(6) + 0.0
