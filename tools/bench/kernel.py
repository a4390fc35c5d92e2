"""The fiber block: beside a plain split-step loop, and one solver beside the other."""

import tempfile
from collections.abc import Iterator

import numpy as np

import flowpas
from flowpas.parallel import available_cores

from .measure import Row, run_command, run_graph, seconds

_PLAIN_SAMPLES = 1 << 20
_PLAIN_STEPS = 20
_PLAIN_ROUNDS = 3
_FULL_FIELD = {"fiber.solver": "full_field"}
_UNIT = "ns per sample and step"


def full_field() -> Iterator[Row]:
    """The full-field fiber block of setup1, beside a plain scipy loop."""
    # This compiles, or loads, the kernels.
    run_graph("setup1", {**_FULL_FIELD, "symbols": 1000, "fiber.spans": 1})
    counts = sorted({1, min(2, available_cores()), available_cores()})
    # In turns, so that a slow spell of the machine cannot favour one side.
    loops = [plain_loop() for _ in range(_PLAIN_ROUNDS)]
    tuned = {}
    for threads in counts:
        tuned[threads] = fiber_block(threads)
        loops += [plain_loop() for _ in range(_PLAIN_ROUNDS)]
    plain, single = float(np.median(loops)), tuned.pop(1)
    spread = f"the median of {len(loops)}, from {min(loops):.3g} to {max(loops):.3g}"
    yield Row("plain scipy loop", plain, _UNIT, note=spread)
    yield Row("fiber block, 1 thread", single, _UNIT, plain / single, "the plain loop's speed")
    for threads, each in tuned.items():
        label = f"fiber block, {threads} threads"
        yield Row(label, each, _UNIT, single / each, "one thread's speed")


def solvers() -> Iterator[Row]:
    """The whole warm `flowpas run setup1`, and its fiber block, with each solver."""
    fiber, command = {}, {}
    for solver in ("full_field", "coupled_bands"):
        run_command("run", "setup1", changes={"fiber.solver": solver, "symbols": 1000})
        attempts = []
        for _ in range(1 if solver == "full_field" else 3):
            with tempfile.TemporaryDirectory() as out:
                wall, peak = run_command(
                    "run", "setup1", "--out", out, changes={"fiber.solver": solver}
                )
                attempts.append((wall, peak, flowpas.Result.load(out)))
        command[solver], peak, result = min(attempts, key=lambda attempt: attempt[0])
        fiber[solver] = result.timing["fiber"]
        snr, steps = result.metrics["snr"]["snr_db"], result.blocks["fiber"]["steps"]
        memory = f", {peak / 1e6:.0f} MB" if peak else ""
        yield Row(f"{solver}: SNR", snr, "dB", note=f"{steps} steps a span{memory}")
    for name, times in [("fiber block", fiber), ("whole command", command)]:
        slow, fast = times["full_field"], times["coupled_bands"]
        yield Row(f"{name}, full_field", slow, "s")
        yield Row(f"{name}, coupled_bands", fast, "s", slow / fast, "as fast")


def plain_loop() -> float:
    """Nanoseconds per sample and step of the textbook loop, in complex128."""
    from scipy.fft import fft, ifft

    rng = np.random.default_rng(1)
    start = 0.05 * (rng.normal(size=_PLAIN_SAMPLES) + 1j * rng.normal(size=_PLAIN_SAMPLES))
    dispersion = np.exp(100j * np.fft.fftfreq(_PLAIN_SAMPLES) ** 2)

    def propagate() -> None:
        field = start
        for _ in range(_PLAIN_STEPS):
            field = ifft(fft(field) * dispersion)
            field = field * np.exp(1j * 0.1 * abs(field) ** 2)

    return seconds(propagate) * 1e9 / (_PLAIN_SAMPLES * _PLAIN_STEPS)


def fiber_block(threads: int) -> float:
    """Nanoseconds per sample and step. Only the scored symbols' samples count as work done."""
    block = flowpas.load("setup1", set=_FULL_FIELD).check().nodes["fiber"]["block"]
    result = run_graph("setup1", _FULL_FIELD, threads)
    samples = result.metrics["snr"]["symbols"] * block.context.outputs["out"].per_symbol
    steps = result.blocks["fiber"]["steps"] * block.spans
    return result.timing["fiber"] * 1e9 / float(samples * steps)
