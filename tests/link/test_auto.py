"""Whatever `auto` takes is within 0.05 dB of the converged full field, on random links."""

import warnings

import numpy as np
import pytest

import flowpas
from flowpas.tools.verify import verify

from .combs import comb, sender

KINDS = ["dense", "short", "mixed", "low dispersion", "shaped", "long"]
# For 8,192 symbols of the full field, by the block's own estimate.
MOST_SECONDS = 1.2


def random_link(kind, rng):
    def pick(options):
        return options[rng.integers(len(options))]

    fiber = {
        "spans": pick([1, 2, 4, 8]),
        "span_length": pick([50, 80, 100, 150]),
        "dispersion": pick([-17, 17, 17, 21]),
        "dispersion_slope": pick([None, 0.06]),
        "ase": pick([True, False]),
    }
    count, baud, rolloff = pick([4, 5, 7, 9]), pick([16, 32, 32, 48, 64]), pick([0.02, 0.1, 0.2])
    spacing = baud * (1 + rolloff) * pick([1, 1.02, 1.07] if kind == "dense" else [1, 1.15, 1.4, 2])
    if kind == "short":
        fiber |= {
            "spans": pick([1, 1, 3]),
            "span_length": pick([2, 10, 25]),
            "loss": pick([0, 0.2]),
        }
    if kind == "low dispersion":
        fiber["dispersion"] = pick([0.5, 2, -4, 4, 8])
    if kind == "long":
        fiber["spans"], baud, spacing = pick([12, 20, 40]), 24, 24 * (1 + rolloff) * pick([1, 1.4])
    power = rng.uniform(-2, 9) - 3 * np.log10(fiber["spans"] ** 2)
    offsets = (np.arange(count) - (count - 1) / 2) * spacing
    pulse = {"rolloff": rolloff, "subcarriers": pick([1, 1, 1, 4])}
    senders = [sender(offsets.tolist(), baud, power, pick([4, 16, 64]), **pulse)]
    if kind == "mixed":
        powers = (power + rng.uniform(-4, 4, count)).tolist()
        senders = [
            sender(offsets[0::2].tolist(), baud, powers[0::2], pick([4, 16, 64]), **pulse),
            sender(offsets[1::2].tolist(), baud * pick([0.4, 0.75]), powers[1::2], pick([4, 16])),
        ]
        senders = senders[:: pick([1, -1])]
    graph = comb(*senders, symbols=8192, **fiber)
    received = senders[0][0]["channels"]
    graph.set({"rx0.channel": pick([0, received // 2, received // 2, "all"])})
    if kind == "mixed":
        return graph.set({"snr1": None, "rx1": None})
    if kind != "shaped":
        return graph.set({"source0.polarizations": pick([1, 2])})
    changes = {
        "symbols": 8192,
        "channels": count,
        "flip.bits": pick([0, 2]),
        "shaper.length": pick([12, 40, 108]),
        "pulse": {"baud": baud, "rolloff": rolloff},
        "launch": {"spacing": spacing, "power": power},
        "fiber": fiber,
        "air": None,
        "ber": None,
    }
    return flowpas.load("setup2", set=changes)


def affordable_shortcut(seed):
    """A link of the seed's kind that `auto` does not give to the full field."""
    rng = np.random.default_rng(seed)
    while True:
        graph = random_link(KINDS[seed % len(KINDS)], rng)
        full = graph.copy().set({"fiber.solver": "full_field", "fiber.ase": False})
        with warnings.catch_warnings(action="ignore", category=flowpas.FlowpasWarning):
            if full.check().nodes["fiber"]["block"].cost().seconds > MOST_SECONDS:
                continue
            if graph.check().nodes["fiber"]["report"]["solver"] != "full_field":
                return graph


def error_db(seed):
    result = affordable_shortcut(seed).run(threads=1)
    found = verify(result, 1, lambda share: None)
    print(result.graph["blocks"], result.blocks["fiber"], found)
    return found["snr_db_error"]


def test_strong_qpsk_in_one_polarization_needs_more_neighbours_over_two_spans():
    # With one neighbour on either side, the centre channel reads 0.06 dB low.
    strong = sender([-140.8, -70.4, 0, 70.4, 140.8], power=7, qam=4)
    graph = comb(strong, spans=2, span_length=50, dispersion=8, ase=False, solver="focused")
    graph.set({"source0.polarizations": 1, "rx0.channel": 2})
    assert graph.check().nodes["fiber"]["report"]["near"] == 2


def test_a_group_takes_fewer_steps_for_its_centre_than_for_its_edge():
    def steps(received):
        group = sender([-55, 0, 55], baud=50, power=11)
        graph = comb(group, span_length=205, ase=False, solver="focused", near=2 - received)
        return graph.set({"rx0.channel": received}).check().nodes["fiber"]["report"]["steps"]

    # Both groups hold the same three channels. Their errors fall as one over the steps squared.
    assert steps(1) == pytest.approx(steps(0) / 2**0.5, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1000, 1120))
def test_auto_holds_its_error_on_a_random_link(trial, seed):
    assert trial(f"auto, {KINDS[seed % len(KINDS)]} links", error_db(seed)) < 0.05
