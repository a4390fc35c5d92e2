"""The base class of selection metrics."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from flowpas import Component, Cost, GraphError, MappedAmplitudesType
from flowpas.context import Context

from .candidates import Picks, digits, part_count

_SYMBOLS_PER_CALL = 1 << 17
_SECONDS_PER_SYMBOL = 1e-8


class Metric(Component, abstract=True):
    """What a selector ranks its candidates by. A new one needs only `score`.

    The selector calls `setup`, `start`, and then `choose` on the blocks in the order of time.
    With a single candidate it calls none of them.
    """

    #: The selector's input, and its place in the graph, from `setup` on.
    stream: MappedAmplitudesType
    context: Context

    #: Whether the candidates come with the signs that they would be sent with.
    sign_aware: ClassVar[bool] = False

    _choose_bypasses_score: ClassVar[bool] = False

    def __init_subclass__(cls, name: str | None = None, abstract: bool = False) -> None:
        super().__init_subclass__(name, abstract)
        # An inherited fast search would go on ranking by the parent's score.
        if "score" in vars(cls) and "choose" not in vars(cls) and cls._choose_bypasses_score:
            cls._choose_bypasses_score = False
            for method in {"choose", "searched_parts", "cost", "report"} - vars(cls).keys():
                setattr(cls, method, getattr(Metric, method))

    def setup(self) -> None:
        """Raise GraphError for a stream or a graph that cannot be scored. Keep it quick."""

    def start(self) -> None:
        """Make tables and state."""

    def score(self, symbols: NDArray[np.complex128]) -> ArrayLike:
        """One real number for each of the symbols' (candidates, polarizations, n). Least wins.

        Unless the metric is `sign_aware`, the symbols lie in the first quadrant. They are scaled
        to the shaper's unit mean energy. One block's candidates may come in several calls.
        """
        raise NotImplementedError

    def choose(self, candidates: NDArray[Any]) -> Picks:
        """The candidate to keep for each part: (channels, blocks, parts).

        `candidates` holds amplitudes as (channels, candidates, dimensions, blocks, n), in uint8,
        or signed in int8 if the metric is `sign_aware`. By default every combination of parts
        goes through `score`. A metric overrides this to search faster, or to look across
        channels or at earlier blocks.
        """
        channels, count, _, blocks, _ = candidates.shape
        best = np.empty((channels, blocks), np.intp)
        for block, channel in np.ndindex(blocks, channels):
            best[channel, block] = self._score_all(candidates[channel, :, :, block]).argmin()
        return digits(best, count, part_count(self.stream))

    def searched_parts(self) -> int:
        """How many parts `choose` searches jointly. The selector limits their combinations."""
        return part_count(self.stream)

    def cost(self) -> Cost:
        """Expected time and memory of the whole run."""
        stream = self.stream
        combinations = stream.candidates ** self.searched_parts()
        symbols = self.context.symbols * stream.channels * stream.polarizations * combinations
        return Cost(
            symbols * _SECONDS_PER_SYMBOL, memory=64 * _SYMBOLS_PER_CALL + 16 * combinations
        )

    def report(self) -> Mapping[str, Any]:
        """Derived figures, as plain data, which join the selector's.

        Given `metric_operations`, per QAM symbol of a combination, the selector adds the total.
        """
        return {}

    def _score_all(self, block: NDArray[Any]) -> NDArray[np.float64]:
        """The score of every combination of one block's (candidates, dimensions, n)."""
        count, dimensions, length = block.shape
        parts = part_count(self.stream)
        scaled = block * self.stream.constellation.scale
        scores = np.empty(count**parts)
        batch = max(_SYMBOLS_PER_CALL // (length * self.stream.polarizations), 1)
        for first in range(0, len(scores), batch):
            picks = digits(np.arange(first, min(first + batch, len(scores))), count, parts)
            real = scaled[np.repeat(picks, self.stream.dims, axis=1), np.arange(dimensions)]
            symbols = np.empty((len(picks), dimensions // 2, length), np.complex128)
            symbols.real, symbols.imag = real[:, 0::2], real[:, 1::2]
            scores[first : first + batch] = self._checked(self.score(symbols), len(picks))
        return scores

    def _checked(self, returned: ArrayLike, count: int) -> NDArray[np.float64]:
        scores = np.asarray(returned)
        if scores.dtype.kind not in "biuf":
            got = "None" if returned is None else f"values of type {scores.dtype}"
            fault = f"returned {got}. Return one real number for each candidate."
        elif scores.shape != (count,):
            fault = (
                f"returned the shape {scores.shape} for {count} candidates. Return one number "
                "for each, by summing over `axis=(1, 2)` for example."
            )
        elif np.isnan(scores).any():
            fault = "returned NaN, which has no rank. Return infinity to rule a candidate out."
        else:
            return scores
        raise GraphError(f"has the metric {self.type_name}, whose `score` {fault}", param="metric")
