"""What the stages of the laboratory's receiver share."""

from typing import Any

import numpy as np

from flowpas import Block, GraphError, Source, SymbolsType, WaveformType

from ...common.overlap_save import Samples
from ..acquisition import not_locked

#: Symbols of a pattern, at the most and at the least.
LONGEST_PATTERN, SHORTEST_PATTERN = 1 << 22, 100
#: Symbols that a capture needs, and that must be left of it for each later stage.
SHORTEST_CAPTURE, FEWEST_SYMBOLS = 500, 250
#: Symbols within which the pattern must begin.
HEAD = 65_536
# A loop counts as one if at least this many symbols come again.
_LEAST_REPEAT = 64


class LabStage(Block, abstract=True):
    """A stage that measures something, which `lab_report` shows."""

    #: Set before the first output. A number adds to an earlier stage's of the same name.
    findings: dict[str, Any]

    def _check_inputs(self, x: WaveformType, sent: SymbolsType) -> None:
        if x.samples_per_symbol != 2:
            raise GraphError(
                f"takes 2 samples a symbol, not {x.samples_per_symbol}. Put a conditioner first."
            )
        if sent.channels != 1 or sent.polarizations > x.polarizations:
            raise GraphError(
                f"gets {x.polarizations} polarization(s), but {sent.channels} channel(s) of "
                f"{sent.polarizations} on `sent`. Give it the pattern of the captured channel only."
            )


class PatternStage(LabStage, abstract=True):
    """A stage that holds the pattern on its port `sent`."""

    def _hold_pattern(self, x: WaveformType, sent: SymbolsType) -> None:
        self._check_inputs(x, sent)
        self.holds = {"sent": LONGEST_PATTERN + _LEAST_REPEAT}

    def after_setup(self) -> None:
        source = self.context.feeders("sent")[0]
        self._may_loop = not (isinstance(source, Source) and source.endless)
        if not self._may_loop:
            # A simulated transmitter has no loop, so its pattern is as long as the run.
            wanted = self.context.symbols + self.context.inputs["x"].transient + HEAD // 4
            if wanted > LONGEST_PATTERN:
                raise _too_long()
            self.holds = {"sent": wanted}

    def _one_period(self, sent: Samples) -> Samples:
        """The pattern, (polarizations, n), without its repeats."""
        period = period_of(sent[0])
        if period > LONGEST_PATTERN:
            raise _too_long()
        if period < SHORTEST_PATTERN:
            raise not_locked(
                f"the pattern on `sent` has {period} symbols before it ends or repeats, and needs "
                f"{SHORTEST_PATTERN}. Send a longer one."
            )
        return sent[0, :, :period]


def require_length(symbols: float, least: int) -> None:
    if symbols < least:
        raise not_locked(
            f"the capture lasts {symbols:.0f} symbols, and it needs {least}. Give it more data."
        )


def period_of(symbols: Samples) -> int:
    """The least shift that leaves (polarizations, n) symbols as they are, or else their count."""
    count = symbols.shape[-1]
    largest = max(count - _LEAST_REPEAT, 0)
    shifts = 1 + np.flatnonzero(symbols[0, 1 : largest + 1] == symbols[0, :1])
    # The first few symbols rule out nearly every shift.
    for place in range(min(_LEAST_REPEAT, count)):
        for row in symbols:
            shifts = shifts[row[shifts + place] == row[place]]
    for shift in shifts[:_LEAST_REPEAT].tolist():
        if np.array_equal(symbols[:, shift:], symbols[:, :-shift]):
            return int(shift)
    return int(count)


def _too_long() -> GraphError:
    return GraphError(
        f"holds a pattern of up to {LONGEST_PATTERN:,} symbols, and `sent` is longer. Loop a "
        "shorter one, or give it the part that was captured."
    )
