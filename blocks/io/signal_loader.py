"""What the sources of symbols and waveforms share: their scale, and a check of their pairing."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError, Param, Sink

from ..common.windows import energies
from ..receiver import DspReceiver
from .alignment import (
    COMPARED_SYMBOLS,
    FEWEST_SYMBOLS,
    SEARCHED_SYMBOLS,
    Match,
    at_symbols,
    best_match,
)
from .loader import Loader
from .offsets import fitted_offsets, has_plain_offset, mid_scale

# A timing error of this many symbols alone limits the SNR to about 35 dB.
_NOTABLE_DELAY = 0.01
# Above this no other delay can be clearly better, so none is looked for.
_CONVINCING_LIKENESS = 0.97
_MOST_SEARCHED_SAMPLES = 1 << 20


class SignalLoader(Loader, abstract=True):
    polarizations: int | None = Param(None, ge=1, le=2, doc="By default, as the data tell.")
    scale: float | Literal["unit_energy"] = Param(
        1.0, gt=0, doc="A factor for the values, or `unit_energy` for a mean |x|^2 of 1."
    )
    conjugate: bool = Param(False, doc="Whether to negate Q, which mirrors the spectrum.")
    dc_offset: list[float] | float | Literal["mean"] | None = Param(
        None,
        doc="What stands for zero in the file: one value, one for each I and Q, or each one's "
        "`mean`. By default 0, or mid-scale for unsigned codes.",
    )

    _is_ready = False
    _ratio = Fraction(1)
    _rolloff: float | None = None

    def report(self) -> dict[str, Any]:
        figures = super().report()
        return figures | ({"dc_offset": _parts(self._zero)} if self._zero.any() else {})

    def _open_signal(self) -> tuple[int, ...]:
        self._zero = np.zeros((1, 1), np.complex64)
        lanes = self._open(True, self.polarizations)
        self._zero = self._find_zero().astype(np.complex64)
        self._factor = self._to_unit_energy() if self.scale == "unit_energy" else self.scale
        return lanes

    def _find_zero(self) -> NDArray[Any]:
        """The stored value that stands for zero, in each lane."""
        layout, given = self._layout, self.dc_offset
        if given == "mean":
            sums = (piece.sum(axis=-1, dtype=complex) for piece in self._checked())
            return sum(sums, np.zeros(layout.lanes)) / layout.items
        if given is None:
            head = next(self._checked())
            given = mid_scale(head.real if layout.is_real else np.stack([head.real, head.imag]))
        if not isinstance(given, list):
            return np.full(layout.lanes, complex(given, 0 if layout.is_real else given))
        if len(given) != (due := 2 * math.prod(layout.lanes)):
            message = f"needs one offset or {due}, for the I and Q of each lane, not {len(given)}."
            raise GraphError(message, param="dc_offset")
        return np.array(given, float).view(complex).reshape(layout.lanes)

    def _checked(self) -> Iterator[NDArray[Any]]:
        for piece in super()._checked():
            yield piece - self._zero[..., None] if self._zero.any() else piece

    def _to_unit_energy(self) -> float:
        total = sum(float(energies(piece).mean(axis=(0, 1)).sum()) for piece in self._checked())
        if not total:
            raise GraphError("has only zeros, which no factor gives unit energy.", param="scale")
        return math.sqrt(self._layout.items / total)

    def _convert(self, piece: NDArray[Any]) -> NDArray[Any]:
        piece = piece.conj() if self.conjugate else piece
        return piece if self._factor == 1 else piece * np.float32(self._factor)

    def _head(self, items: int) -> NDArray[Any]:
        """The first items of the centre channel, or as many as there are."""
        pieces = []
        for piece in self._stream():
            pieces.append(piece[len(piece) // 2, :, :items].copy())
            if (items := items - piece.shape[-1]) <= 0:
                break
        return np.concatenate(pieces, axis=-1)

    def _compare_with_partners(self) -> None:
        """Check each pair of a capture and its sent symbols, once both are set up."""
        self._is_ready = True
        pairs = []
        for block in [*self.context.descendants(DspReceiver), *self.context.descendants(Sink)]:
            if "sent" not in block.ports().inputs:
                continue
            pair = [*block.context.feeders()[-1:], *block.context.feeders("sent")[-1:]]
            ready = [end for end in pair if isinstance(end, SignalLoader) and end._is_ready]
            if len(set(ready)) == 2 and self in ready and ready not in pairs:
                pairs.append(ready)
        for capture, sent in pairs:
            capture._compare(sent)

    def _compare(self, sent: "SignalLoader") -> None:
        name = sent.context.name
        if self.items and sent.items and abs(self.items / self._ratio - sent.items) > 1:
            self.context.warn(
                f"lasts {int(self.items / self._ratio):,} symbols and {name} {sent.items:,}, so "
                f"only the shorter is scored. If a pattern was sent over and over, give {name} "
                "`repeat: true`."
            )
        if self._layout.lanes != sent._layout.lanes or self._layout.is_real:
            return
        samples, symbols = self._heads(sent, COMPARED_SYMBOLS)
        count = min(int(samples.shape[-1] / self._ratio), symbols.shape[-1])
        if count < FEWEST_SYMBOLS:
            return
        match = best_match(samples, symbols, self._ratio, self._rolloff)
        reach = min(SEARCHED_SYMBOLS, int(_MOST_SEARCHED_SAMPLES / self._ratio))
        if match is None or match.likeness < _CONVINCING_LIKENESS:
            longer = self._heads(sent, reach)
            if longer[0].size > samples.size or longer[1].size > symbols.size:
                match = best_match(*longer, self._ratio, self._rolloff)
        if match is None:
            self.context.warn(
                f"does not resemble {name} at any delay within {reach:,} symbols, so its score "
                "means little. Check the files, their columns and rates. A capture that still has "
                "its carrier offset or dispersion needs the receiver parts/lab_receiver.yaml."
            )
        elif cures := self._cures(match, sent):
            self.context.warn(f"is not aligned with {name}. Set {', and '.join(cures)}.")
        else:
            self._compare_zeros(samples, symbols)

    def _heads(self, sent: "SignalLoader", symbols: int) -> tuple[NDArray[Any], NDArray[Any]]:
        # Two periods of a pattern hold every stretch of it.
        samples = min(math.ceil(symbols * self._ratio), 2 * self._layout.items)
        periods = max(2 * sent._layout.items, FEWEST_SYMBOLS)
        return self._head(samples), sent._head(min(symbols, periods))

    def _compare_zeros(self, samples: NDArray[Any], symbols: NDArray[Any]) -> None:
        if samples.shape[-1] < FEWEST_SYMBOLS + self._ratio.numerator:
            return
        received = at_symbols(samples, self._ratio, self._rolloff)
        count = min(received.shape[-1], symbols.shape[-1])
        offsets = fitted_offsets(received[:, :count], symbols[:, :count])
        if offsets is None:
            return
        offsets = (offsets.conj() if self.conjugate else offsets) / self._factor
        # Only the centre channel was compared.
        cure = _parts(self._zero + offsets) if len(self._zero) == 1 else "mean"
        self.context.warn(f"has a DC offset, which counts as noise. Set `dc_offset: {cure}`.")

    def _warn_of_plain_offset(self) -> None:
        """Where other blocks lie before the receiver, the sent symbols cannot show it."""
        receivers = self.context.descendants(DspReceiver)
        is_indirect = any(self in rx.context.feeders()[:-1] for rx in receivers)
        if self.dc_offset is None and is_indirect:
            head = next(self._checked())
            if has_plain_offset(head, head.shape[-1] / float(self._ratio)):
                self.context.warn("has a DC offset, which counts as noise. Set `dc_offset: mean`.")

    def _cures(self, match: Match, sent: "SignalLoader") -> list[str]:
        cures = []
        if match.reading.conjugated:
            cures.append(f"`conjugate: {str(not self.conjugate).lower()}`")
        if match.reading.swapped:
            cures.append("`columns` so that the polarizations change places")
        if match.reading.regrouped:
            cures.append("`columns` of one of the two so that the middle ones change places")
        if abs(match.delay) > max(_NOTABLE_DELAY, match.uncertainty):
            skip = self.skip + match.delay * float(self._ratio)
            early = max(0, math.ceil(-round(skip, 2) / self._ratio))
            skip = abs(round(skip + early * float(self._ratio), 2))
            if skip != self.skip:
                cures.append(f"`skip: {skip:.15g}`")
            if early:
                cures.append(f"`skip: {sent.skip + early}` on {sent.context.name}")
        return cures


def _parts(values: NDArray[Any]) -> list[float]:
    """The I and Q of each, with the digits that matter."""
    return [float(f"{part:.6g}") for part in values.astype(complex).ravel().view(float)]
