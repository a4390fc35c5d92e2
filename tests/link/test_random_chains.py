"""Random chains of blocks around a small WDM link give one result, however they are run."""

import math
import warnings

import numpy as np
import pytest

import flowpas

SHORTCUTS = ["auto", "coupled_bands", "focused"]
# These spread their noise over the waveform's own band, so its sample rate is part of the physics.
RATE_BOUND = [{"type": "quantizer", "bits": 4}, {"type": "awgn", "snr": 24}]
ON_WAVEFORM = [*RATE_BOUND, {"type": "transceiver_noise", "snr": 22}, {"type": "turn"}]
ON_FIELD = [
    {"type": "awgn", "snr": 21},
    {"type": "transceiver_noise", "snr": 22},
    {"type": "edfa", "gain": 1, "noise_figure": 25},
    {"type": "gain", "db": 3},
    {"type": "attenuator", "db": 2},
    {"type": "chirp"},
    {"type": "turn"},
    {"type": "local_oscillator", "linewidth": 0},
    {"type": "laser", "linewidth": 0},
]
LAST = [{"type": "dispersion_compensator"}, {"type": "backpropagation", "steps": 4}]


class Chain:
    def __init__(self, seed, symbols):
        rng = np.random.default_rng(seed)

        def pick(options):
            return options[rng.integers(len(options))]

        def some(options, most):
            return [pick(options) for _ in range(rng.integers(most + 1))]

        fiber = {"ase": pick([True, True, False]), "dispersion_slope": pick([None, 0.06])}
        span = {"type": "fiber_span", "length": 70}
        fibers = pick(
            [
                [{"type": "fiber_link", "spans": 4, **fiber}],
                [{"type": "fiber_link", "spans": 2, **fiber}, *some(ON_FIELD, 1)] * 2,
                [span, {"type": "edfa"}, {"type": "fiber_link", "spans": 3, **fiber}],
            ]
        )
        self.waveform = some(ON_WAVEFORM, 2)
        self.field = [*some(ON_FIELD, 2), *fibers, *some(ON_FIELD, 2), *some(LAST, 1)]
        channels = pick([2, 3, 3, 4])
        self.changes = {
            "symbols": symbols,
            "seed": seed,
            "channels": channels,
            "mapper.polarizations": pick([1, 2]),
            "pulse.rolloff": pick([0.05, 0.1, 0.25]),
            "launch.spacing": pick([40, 50, 50, 62.5, 75]),
            "launch.power": pick([-4, -2, 0]),
            "launch.filter": pick([False, False, True]),
            "rx.channel": int(rng.integers(channels)),
        }
        self.rate = pick([2, 3, 4, 8])
        self.other_rate = pick([rate for rate in (2, "5/2", 4, 8) if rate != self.rate])

    def graph(self, link, solver="auto", rate=None):
        field = [
            block | {"solver": solver} if block["type"].startswith("fiber") else block
            for block in self.field
        ]
        rate = {"pulse.samples_per_symbol": rate or self.rate}
        return link(self.waveform, field, **self.changes, **rate)

    def __repr__(self):
        return repr(vars(self))


def measured(graph):
    """The SNR and its half-width, or None where the run says that it may be off."""
    with warnings.catch_warnings(action="ignore", category=flowpas.FlowpasWarning):
        result = graph.run(threads=1)
    doubts = [warning for warning in result.warnings if "needs the whole field" not in warning]
    assert all("may be over 0.05 dB off" in doubt for doubt in doubts)
    return (
        None if doubts else (result.metrics["snr"]["snr_db"], result.metrics["snr"]["snr_db_ci95"])
    )


def check_routes(link, chain):
    reference, spread = measured(chain.graph(link, "full_field"))
    routes = {solver: chain.graph(link, solver) for solver in SHORTCUTS}
    if not any(block in RATE_BOUND for block in chain.waveform):
        routes["another rate"] = chain.graph(link, rate=chain.other_rate)
    for route, graph in routes.items():
        outcome = measured(graph)
        assert outcome or route in SHORTCUTS[1:]
        if outcome:
            # The routes draw other noise, so they differ by chance too: here by 3.5 deviations.
            bound = 0.05 + 1.75 * math.hypot(spread, outcome[1])
            print(f"{route}: {outcome[0] - reference:+.3f} dB, against a bound of {bound:.3f}")
            assert abs(outcome[0] - reference) < bound, (route, chain)


def check_sweep(link, chain, folder):
    fiber = next(n for n, block in enumerate(chain.field) if block["type"] == "fiber_link")
    grid = {f"f{fiber}.spans": [1, 3], "rx.channel": [0, 1]}
    graph = chain.graph(link).set({"flip.bits": 1, "symbols": 3000})
    for row in graph.sweep(folder, over=grid, jobs=1).rows:
        single = graph.copy().set(row.coordinates).run().metrics["snr"]["snr_db"]
        assert row.estimates["snr.snr_db"].value == single, chain


@pytest.mark.wide
@pytest.mark.parametrize("seed", range(6))
def test_every_solver_and_sample_rate_gives_one_result(link, seed):
    check_routes(link, Chain(seed, 12_000))


@pytest.mark.wide
def test_a_sweep_equals_its_single_runs(link, tmp_path):
    check_sweep(link, Chain(0, 0), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100, 220))
def test_a_long_hunt_for_a_route_that_differs(link, seed, tmp_path):
    chain = Chain(seed, 50_000)
    check_routes(link, chain)
    if seed % 8 == 0:
        check_sweep(link, chain, tmp_path)
