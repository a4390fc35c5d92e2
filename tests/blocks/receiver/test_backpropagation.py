import numpy as np
import pytest

import flowpas
from flowpas import GraphError
from flowpas.blocks.common.link import Link
from flowpas.blocks.fiber import Amplifier, Span, propagate
from flowpas.blocks.fiber.backpropagation import reversed_sections
from flowpas.blocks.fiber.plain import plain_split_step

QUICK = {"symbols": 8000, "air": None, "ber": None}


def snrs(graph, **changes):
    changes = QUICK | {key.replace("__", "."): value for key, value in changes.items()}
    metrics = flowpas.load(graph, set=changes).run().metrics
    return {name: figures["snr_db"] for name, figures in metrics.items()}


def test_one_noiseless_channel_gains_over_15_db():
    snr = snrs("examples/backpropagation")
    assert snr["snr"] > snr["linear"] + 15


@pytest.mark.wide
def test_more_steps_gain_more_and_no_kerr_share_gains_nothing():
    coarse, finer = (snrs("examples/backpropagation", dbp__steps=n)["snr"] for n in (4, 8))
    assert finer > coarse + 5
    against_linear = {"dbp__kerr_share": 0, "connect": ["linear_rx -> snr.sent"]}
    assert snrs("examples/backpropagation", **against_linear)["snr"] > 50


def test_the_reversed_sections_invert_the_plain_split_step():
    elements = (
        Span(length=60, dispersion_slope=0.09),
        Amplifier(gain=15),
        Span(length=40, dispersion=-4, gamma=2, loss=0.3),
    )
    # An odd length has no Nyquist bin, whose frequency has no sign for beta3.
    real, imaginary = np.random.default_rng(1).standard_normal((2, 2, 511))
    sent = 0.02 * (real + 1j * imaginary)
    with pytest.warns(flowpas.FlowpasWarning, match="too few"):
        received = propagate(sent, 400e9, elements, steps=3, method="plain")
    level = 10 ** (-0.9)
    sections = reversed_sections(Link(elements=elements), [3, 3], 0.0, 1 / level)
    undone = plain_split_step(received.conj(), 400e9, sections, np.random.default_rng()).conj()
    assert undone / np.sqrt(level) == pytest.approx(sent, abs=1e-9)


@pytest.mark.wide
def test_unlike_spans_and_gains_are_undone():
    quiet = {f"amp{n}__ase": False for n in (1, 2, 3)} | {"launch__power": 8}
    linear = snrs("examples/unlike_spans", **quiet)["snr"]
    dbp = {"dbp": {"type": "backpropagation"}, "connect": ["amp3 -> dbp -> rx"]}
    assert snrs("examples/unlike_spans", **quiet, **dbp)["snr"] > linear + 20


@pytest.mark.wide
def test_an_outer_channel_is_left_with_its_neighbours_interference_alone():
    # So far apart, the neighbour does little, and the slope changes the channel's own beta2.
    snr = snrs(
        "examples/backpropagation",
        channels=2,
        symbols=4000,
        launch__spacing=403,
        fiber__span_length=50,
        fiber__dispersion_slope=0.5,
        fiber__solver="full_field",
        dbp__channel=0,
        linear_rx__channel=0,
    )
    assert snr["snr"] > snr["linear"] + 6


@pytest.mark.wide
def test_the_result_does_not_depend_on_chunks_or_threads():
    graph = flowpas.load("examples/backpropagation", set=QUICK)
    one, other = graph.run(chunk=777, threads=1), graph.run(chunk=20_000, threads=2)
    assert one.metrics == other.metrics


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"connect": ["launch -> dbp"]}, "no fiber upstream"),
        ({"dbp__channel": 1}, "cannot receive channel 1"),
        ({"again": {"type": "backpropagation"}, "connect": ["dbp -> again -> rx"]}, "Keep one"),
    ],
)
def test_what_cannot_be_undone_is_refused(changes, message):
    with pytest.raises(GraphError, match=message):
        snrs("examples/backpropagation", **changes)
