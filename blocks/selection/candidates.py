"""Candidates, their parts, and the combinations of parts that a selector can form.

A part is the run of `dims` dimensions that one shaper block fills. A combination takes one
candidate for each part, and its number has the first part's pick as the most significant digit.
In a trellis, each part's pick leads to the state whose candidates the next part may take.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from flowpas import GraphError, MappedAmplitudesType
from flowpas.parallel import parallel_map, thread_count

from ..common import windows

Picks = NDArray[np.intp]
Score = TypeVar("Score", bound=np.floating)

# A thread's job stays in cache, and returns soon enough for Ctrl-C.
_SAMPLES_PER_JOB = 1 << 18
_OPERATIONS_PER_JOB = 1 << 27
# Where one block takes more than this, the threads share that block.
_OPERATIONS_PER_SLICE = 1 << 29


def part_count(stream: MappedAmplitudesType) -> int:
    return 2 * stream.polarizations // stream.dims


def parts_per_polarization(stream: MappedAmplitudesType) -> int:
    """How many parts reach into one polarization."""
    return 2 if stream.dims == 1 else 1


def choice_count(stream: MappedAmplitudesType) -> int:
    """The candidates of one state."""
    return stream.candidates // stream.states


def combination_count(stream: MappedAmplitudesType, parts: int) -> int:
    return stream.states * choice_count(stream) ** parts


def digits(combinations: NDArray[np.integer], stream: MappedAmplitudesType, parts: int) -> Picks:
    """The picks (..., parts) that combinations' numbers (...) stand for."""
    place_values = choice_count(stream) ** np.arange(parts - 1, -1, -1)
    return combinations[..., None] // place_values % stream.candidates


def take(candidates: NDArray[np.uint8], picks: Picks) -> NDArray[np.uint8]:
    """One channel's (candidates, dimensions, blocks, n) at its picks (blocks, parts).

    The result is (dimensions, blocks, n).
    """
    _, dimensions, blocks, _ = candidates.shape
    each_dimension = np.repeat(picks.T, dimensions // picks.shape[1], axis=0)
    return candidates[each_dimension, np.arange(dimensions)[:, None], np.arange(blocks)]


def part_energies(candidates: NDArray[np.uint8], dims: int) -> NDArray[np.float32]:
    """The energy, on the grid of odd integers, that each candidate adds to each polarization.

    One channel's (candidates, dimensions, blocks, n) gives (blocks, polarizations, parts in a
    polarization, candidates, n).
    """
    count, dimensions, blocks, length = candidates.shape
    energies = candidates.transpose(2, 1, 0, 3).astype(np.float32, order="C")
    np.square(energies, out=energies)
    energies = energies.reshape(blocks, dimensions // 2, 2, count, length)
    return energies if dims == 1 else energies[:, :, :1] + energies[:, :, 1:]


def stages_apart(scores: NDArray[Score], stream: MappedAmplitudesType) -> NDArray[Score]:
    """Scores (blocks, polarizations, combinations) that add up, as (stages, combinations)."""
    if stream.dims == 4:
        return scores[:, 0] + scores[:, 1]
    return scores.reshape(-1, scores.shape[-1])


def choose_in_threads(
    choose: Callable[[NDArray[np.uint8], int], Picks],
    candidates: NDArray[np.uint8],
    stream: MappedAmplitudesType,
    operations: int,
    together: int = 1,
) -> Picks:
    """Spread `choose` over runs of blocks, given its operations for each symbol of a channel.

    It gets each run with the index of its first block, which is a multiple of `together`.
    """
    _, count, dimensions, blocks, length = candidates.shape
    groups = -(-blocks // together)

    def choose_among(run: NDArray[np.intp]) -> Picks:
        first, end = together * int(run[0]), together * int(run[-1] + 1)
        return choose(candidates[:, :, :, first:end], first)

    if stream.states > 1:
        # One path leads through them all.
        return choose(candidates, 0)
    if len(_slices(stream)) > 1:
        # The threads share each block, in `score_in_slices`.
        return np.concatenate(list(map(choose_among, np.arange(groups)[:, None])), axis=1)
    # Short blocks count as longer ones, which also bounds the table of their scores.
    quick = _OPERATIONS_PER_JOB // (operations * max(length, 64) * together)
    per_job = max(min(quick, _SAMPLES_PER_JOB // (count * dimensions * length)), 1)
    rounds = -(-groups // (per_job * thread_count()))
    runs = np.array_split(np.arange(groups), min(rounds * thread_count(), groups))
    return np.concatenate(parallel_map(choose_among, runs), axis=1)


def score_in_slices(
    score: Callable[[int, int], NDArray[Score]], stream: MappedAmplitudesType
) -> NDArray[Score]:
    """Join the scores that `score(start, stop)` gives for runs of the first part's candidates."""
    return np.concatenate(parallel_map(lambda run: score(*run), _slices(stream)), axis=-1)


def _slices(stream: MappedAmplitudesType) -> list[tuple[int, int]]:
    count = stream.candidates
    partners = choice_count(stream) ** (parts_per_polarization(stream) - 1)
    step = max(_OPERATIONS_PER_SLICE // (stream.polarizations * partners * (stream.length or 1)), 1)
    return [(start, min(start + step, count)) for start in range(0, count, step)]


def symbol_energies(symbols: NDArray[np.number]) -> NDArray[np.float64]:
    """|s|^2 of symbols (..., polarizations, n)."""
    if symbols.ndim < 2 or symbols.shape[-2] not in (1, 2) or symbols.shape[-1] == 0:
        raise GraphError(
            f"needs symbols of the shape (..., 1 or 2 polarizations, n), not {symbols.shape}. "
            "For a single sequence, pass `symbols[None]`."
        )
    return windows.energies(symbols)
