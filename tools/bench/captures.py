"""The laboratory's receiver: its time beside OptiCommPy's chain, and its memory."""

import json
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import flowpas

from .capture_peer import Capture, opticommpy_snr_db
from .measure import Row, run_command, seconds
from .peers import absent, is_installed

#: Names a graph whose blocks `scope` and `sent` load a real capture and its pattern.
OWN_CAPTURE = "FLOWPAS_BENCH_CAPTURE"
_ROUNDS = 2
_PERIOD = 32_768
_RATES = {"baud": 32, "sample_rate": 80}


def beside_opticommpy() -> Iterator[Row]:
    """parts/lab_receiver beside OptiCommPy's chain, in CPU time from arrays to the SNR."""
    if own_graph := os.environ.get(OWN_CAPTURE):
        yield from _compared("your capture", *_loaded(own_graph))
        return
    yield from _compared("one period", *_simulated(_PERIOD + 1024))
    yield from _compared("1,000,000 samples", *_simulated(_symbols_in(10**6)))


def _compared(title: str, samples: Any, pattern: Any, facts: dict[str, Any]) -> Iterator[Row]:
    graph = flowpas.load(_scoring(samples, pattern, facts))
    results, readings = [], []

    def run() -> None:
        results.append(graph.run(threads=1).metrics)

    def run_peer() -> None:
        readings.append(opticommpy_snr_db(Capture(samples, pattern, facts, results[0]["rx/found"])))

    jobs = [run, run_peer] if is_installed("optic") else [run]
    # In turns, so that a slow spell of the machine cannot favour one side.
    rounds = [[seconds(job, time.process_time) for job in jobs] for _ in range(1 + _ROUNDS)]
    first, best = rounds[0], np.min(rounds[1:], axis=0).tolist()
    note = f"{results[0]['snr']['snr_db']:.2f} dB, and {first[0]:.3g} s at first"
    yield Row(f"{title}: flowpas", best[0], "s", note=note)
    if not readings:
        yield absent("OptiCommPy")
        return
    note = f"flowpas's time, {readings[0]:.2f} dB, and {first[1]:.3g} s at first"
    yield Row(f"{title}: OptiCommPy", best[1], "s", best[1] / best[0], note)


def _symbols_in(samples: int) -> int:
    return samples * _RATES["baud"] // _RATES["sample_rate"]


def memory() -> Iterator[Row]:
    """Peak memory of `flowpas run` on a capture of 10^6 samples in a file, and of 10^7."""
    peaks = []
    with tempfile.TemporaryDirectory() as name:
        paths = {key: str(Path(name, key)) for key in ("scope.npy", "sent.npy", "graph.yaml")}
        # The compiler takes memory of its own, so a short run comes first.
        for count in (10**5, 10**6, 10**7):
            samples, pattern, facts = _simulated(_symbols_in(count))
            np.save(paths["scope.npy"], samples)
            np.save(paths["sent.npy"], pattern)
            graph = _scoring(paths["scope.npy"], paths["sent.npy"], facts)
            Path(paths["graph.yaml"]).write_text(json.dumps(graph), encoding="utf-8")
            peaks.append(run_command("run", paths["graph.yaml"], changes={})[1])
    _, short, long = peaks
    if short is None or long is None:
        yield Row("not measured", note="this system does not report a process's peak memory")
        return
    yield Row("1,000,000 samples", short / 1e6, "MB")
    yield Row("10,000,000 samples", long / 1e6, "MB", long / short, "the memory")


def _scoring(samples: Any, pattern: Any, facts: dict[str, Any]) -> dict[str, Any]:
    blocks = {
        "scope": {"type": "load_waveform", "data": samples, **facts},
        "sent": {"type": "load_symbols", "data": pattern},
        "rx": "parts/lab_receiver.yaml",
        "snr": "snr",
    }
    lines = ["scope -> rx -> snr", "sent -> rx.sent", "rx.reference -> snr.sent"]
    return {"blocks": blocks, "connect": lines}


def _simulated(symbols: int) -> tuple[Any, Any, dict[str, Any]]:
    """Looped 16-QAM at 20 dB, with 100 kHz lasers 1 GHz apart, a clock error and some skew."""
    levels = 2 * np.random.default_rng(1).integers(4, size=(2, 2, _PERIOD)) - 3
    pattern = (levels[0] + 1j * levels[1]) / np.sqrt(10)
    flaws = {"clock_offset": 20, "skew": 2}
    blocks = {
        "sent": {"type": "load_symbols", "data": pattern, "repeat": True},
        "pulse": {"type": "pulse_shaper", "baud": _RATES["baud"]},
        "noise": {"type": "awgn", "snr": 20},
        "laser": {"type": "laser", "linewidth": "200 kHz", "frequency_offset": "1 GHz"},
        "scope": {"type": "sampler", "sample_rate": _RATES["sample_rate"], **flaws},
        "kept": "capture",
    }
    lines = ["sent -> pulse -> noise -> laser -> scope -> kept"]
    result = flowpas.load({"symbols": symbols, "blocks": blocks, "connect": lines}).run()
    return result.arrays["kept"]["data"][0], pattern, dict(_RATES)


def _loaded(path: str) -> tuple[Any, Any, dict[str, Any]]:
    graph = flowpas.load(path)
    loaders = graph.run().graph["blocks"]
    arrays = []
    for name in ("scope", "sent"):
        blocks = {name: loaders[name], "kept": "capture"}
        result = flowpas.load({"blocks": blocks, "connect": [f"{name} -> kept"]}).run()
        arrays.append(result.arrays["kept"]["data"][0])
    stream = graph.check().nodes["scope"]["block"].context.outputs["out"]
    facts = {"baud": stream.baud / 1e9, "sample_rate": stream.sample_rate / 1e9}
    facts["rolloff"] = stream.rolloff
    return arrays[0], arrays[1], facts
