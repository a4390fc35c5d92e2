"""The same work on flowpas and on other packages, where those are installed."""

import time
from collections.abc import Callable, Generator, Iterator, Mapping
from functools import cache, partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import flowpas
from flowpas import RunError
from flowpas.parallel import available_cores, use_threads

from .measure import Row, run_graph, seconds
from .peer_fibers import PEERS, Peer
from .small_link import CHANGES, DENSE, SYMBOLS, SmallLink, fewest_steps

#: How far an SNR may lie from the converged one, in dB.
TOLERANCE = 0.05
_EQUAL_STEPS = 100
_CONVERGED_STEPS = 2000
# From 512 to 4,096, each about a fifth above the last.
_DENSE_STEPS = [round(2 ** (rung / 4)) for rung in range(36, 49)]
# A peer's field must differ from ours by this much less than the Kerr effect changes it.
_AGREEMENT_DB = 25
_TIMED_STEPS = 50
# flowpas streams, so it is timed on a long run. The peers are quickest on a short one.
_OWN_SYMBOLS = 243_000
_ROUNDS = 2
_ESS_WORDS = 20_000
_PER_STEP = "ns per sample and step"
_PER_SYMBOL = "us per symbol"


def fiber() -> Iterator[Row]:
    """The fiber beside OptiCommPy's and Sionna's, on setup1 cut to 3 channels and 4 spans."""
    peers = yield from _installed_peers()
    if not peers:
        return
    link = SmallLink()
    for peer in peers:
        yield _agreement(link, peer)
    step_times = yield from _equal_steps(link, peers)
    yield from _equal_accuracy(link, step_times)


def dense() -> Iterator[Row]:
    """A dense comb beside OptiCommPy and Sionna: 21 x 32 GBd on 37.5 GHz, over 2 x 80 km."""
    peers = yield from _installed_peers()
    if not peers:
        return
    link, threads = SmallLink(DENSE), available_cores()
    converged = link.own_snr_db(steps=_DENSE_STEPS[-1], oversampling=2)
    runs = [_own_seconds_a_symbol(threads, DENSE, solver="auto") for _ in range(_ROUNDS)]
    own, ran = min(runs, key=lambda run: run[0])
    error = link.auto_error_db(_DENSE_STEPS[-1])
    note = f"{ran['solver']} with {ran['steps']} steps a span, {error:+.3f} dB"
    yield Row("flowpas", 1e6 * own, _PER_SYMBOL, note=note)
    for peer in peers:
        # Every try is a whole run, and the one with the fewest steps that will do is reported.
        attempt = cache(partial(_peer_run, link, peer, converged))
        steps = fewest_steps(partial(_is_within, attempt), _DENSE_STEPS)
        error, spent = attempt(steps)
        note = f"flowpas's time: {spent:.0f} s with {steps:,} steps a span, {error:+.3f} dB"
        yield Row(peer.name, 1e6 * spent / SYMBOLS, _PER_SYMBOL, spent / SYMBOLS / own, note)


def _installed_peers() -> Generator[Row, None, list[Peer]]:
    """Yields a row for each of the others."""
    peers = [peer for peer in PEERS if is_installed(peer.module)]
    yield from (absent(peer.name) for peer in PEERS if peer not in peers)
    return peers


def _peer_run(link: SmallLink, peer: Peer, converged: float, steps: int) -> tuple[float, float]:
    """The error of its SNR, and its seconds."""
    started = time.perf_counter()
    field = peer.propagate(link.field, link.fiber, steps, available_cores())
    spent = time.perf_counter() - started
    return link.snr_db(field) - converged, spent


def _is_within(attempt: Callable[[int], tuple[float, float]], steps: int) -> bool:
    return abs(attempt(steps)[0]) <= TOLERANCE


def _agreement(link: SmallLink, peer: Peer) -> Row:
    own = link.propagate(steps=_EQUAL_STEPS)
    kerr_effect = link.difference_db(link.propagate(gamma=0), own)
    difference = link.difference_db(peer.propagate(link.field, link.fiber, _EQUAL_STEPS, 1), own)
    if not difference < kerr_effect - _AGREEMENT_DB:
        raise RunError(
            f"{peer.name}'s field differs from flowpas's by {difference:.1f} dB, so the two do not "
            "do the same work. Its interface may have changed: install the `bench` extra's version."
        )
    note = f"at {_EQUAL_STEPS} steps a span; the Kerr effect itself is {kerr_effect:.1f} dB"
    return Row(f"{peer.name}'s field less flowpas's", difference, "dB", note=note)


def _equal_steps(link: SmallLink, peers: list[Peer]) -> Generator[Row, None, dict[Peer, float]]:
    """Returns each peer's seconds per sample and step on one thread."""
    single: dict[Peer, float] = {}
    for threads in sorted({1, available_cores()}):
        timed = [peer for peer in peers if threads == 1 or peer.threaded]
        own: list[float] = []
        theirs: dict[Peer, list[float]] = {peer: [] for peer in timed}
        # In turns, so that a slow spell of the machine cannot favour one side.
        for _ in range(_ROUNDS):
            own.append(_own_seconds_a_symbol(threads, steps=_EQUAL_STEPS)[0])
            for peer in timed:
                field = np.resize(link.field, peer.best_shape)
                work = partial(peer.propagate, field, link.fiber, _TIMED_STEPS, threads)
                theirs[peer].append(seconds(work) / field.size / _TIMED_STEPS / link.fiber.spans)
        samples = len(link.field) / SYMBOLS * link.fiber.spans
        best = min(own) / samples / _EQUAL_STEPS
        title = f"equal steps, {threads} thread{'s' * (threads > 1)}"
        yield Row(f"{title}: flowpas", 1e9 * best, _PER_STEP)
        for peer in timed:
            each = min(theirs[peer])
            single.setdefault(peer, each)
            yield Row(f"{title}: {peer.name}", 1e9 * each, _PER_STEP, each / best, "flowpas's time")
    return single


def _equal_accuracy(link: SmallLink, step_times: dict[Peer, float]) -> Iterator[Row]:
    """On one thread, with the fewest steps that bring the SNR within `TOLERANCE`."""
    converged = link.own_snr_db(steps=_CONVERGED_STEPS)
    title = f"within {TOLERANCE} dB, 1 thread"

    def fewest(snr_db: Callable[[int], float]) -> int:
        return fewest_steps(lambda steps: abs(snr_db(steps) - converged) <= TOLERANCE)

    times = {}
    solvers: dict[str, dict[str, Any]] = {
        "full_field": {"steps": fewest(lambda steps: link.own_snr_db(steps=steps))},
        "auto": {"solver": "auto"},
    }
    for name, settings in solvers.items():
        runs = [_own_seconds_a_symbol(1, **settings) for _ in range(_ROUNDS)]
        times[name], ran = min(runs, key=lambda run: run[0])
        if name == "auto":
            error = link.auto_error_db(_CONVERGED_STEPS)
        else:
            error = link.own_snr_db(**settings) - converged
        note = f"{ran['solver']} with {ran['steps']} steps a span, {error:+.3f} dB"
        yield Row(f"{title}: flowpas {name}", 1e6 * times[name], _PER_SYMBOL, note=note)
    for peer, step_time in step_times.items():
        steps = fewest(partial(_peer_snr_db, link, peer))
        each = step_time * len(link.field) / SYMBOLS * link.fiber.spans * steps
        note = f"full_field's time and {each / times['auto']:,.0f} x auto's, with {steps} steps"
        yield Row(
            f"{title}: {peer.name}", 1e6 * each, _PER_SYMBOL, each / times["full_field"], note
        )


def _peer_snr_db(link: SmallLink, peer: Peer, steps: int) -> float:
    return link.snr_db(peer.propagate(link.field, link.fiber, steps, available_cores()))


def _own_seconds_a_symbol(
    threads: int, link: Mapping[str, Any] = CHANGES, **settings: Any
) -> tuple[float, Mapping[str, Any]]:
    changes = {f"fiber.{name}": value for name, value in settings.items()}
    result = run_graph("setup1", {**link, "symbols": _OWN_SYMBOLS, **changes}, threads)
    return result.timing["fiber"] / _OWN_SYMBOLS, result.blocks["fiber"]


def ess() -> Iterator[Row]:
    """ESS of 108 amplitudes and 162 bits beside pyrsess, on one thread and with equal output."""
    if not is_installed("pyrsess"):
        yield absent("pyrsess")
        return
    import pyrsess

    code = flowpas.load("setup2").check().nodes["shaper"]["block"].code
    peer = pyrsess.ESS(code.energy_bound, code.length, 2 * code.levels)
    words = np.random.default_rng(1).integers(0, 2, (_ESS_WORDS, code.bits), np.uint8)
    amplitudes = code.encode(words)
    # pyrsess reads lists faster than arrays, and making them is not counted.
    jobs: list[tuple[str, Callable[[], Any], Callable[[], Any]]] = [
        ("encode", partial(code.encode, words), partial(peer.multi_encode, words.tolist())),
        (
            "decode",
            lambda: code.decode(amplitudes)[0],
            partial(peer.multi_decode, amplitudes.tolist()),
        ),
    ]
    for name, own_work, peer_work in jobs:
        if not np.array_equal(own_work(), peer_work()):
            raise RunError(f"pyrsess and flowpas do not {name} alike, so they cannot be compared.")
        with use_threads(1):
            rounds = [(seconds(own_work), seconds(peer_work)) for _ in range(_ROUNDS)]
        own, theirs = np.min(rounds, axis=0).tolist()
        yield Row(f"{name}: flowpas", 1e6 * own / _ESS_WORDS, "us per word")
        each = 1e6 * theirs / _ESS_WORDS
        yield Row(f"{name}: pyrsess", each, "us per word", theirs / own, "flowpas's time")


def is_installed(module: str) -> bool:
    return find_spec(module) is not None


def absent(name: str) -> Row:
    return Row(name, note='not installed. In a checkout, `pip install ".[bench]"` adds it.')
