"""LSAS and split_step on uneven combs and on subcarriers, against brute force and the fiber."""

import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowpas
from flowpas import Block, GraphError, Symbols
from flowpas.blocks.common.energy_filter import energy_filter
from flowpas.blocks.common.link import Span
from flowpas.blocks.common.link_blocks import link_downstream
from flowpas.blocks.common.pilot_layout import PilotLayout
from flowpas.blocks.common.simd import LANES
from flowpas.blocks.common.subcarriers import Dealing
from flowpas.blocks.selection.beam_search import BeamSearch
from flowpas.blocks.selection.coarse_link import kerr_steps
from flowpas.blocks.selection.lane_link import empty_lanes, load, propagate, subcarrier_lane_link
from flowpas.blocks.selection.lane_subcarriers import aim
from flowpas.blocks.selection.lsas_filters import LinkFilters
from flowpas.blocks.selection.operations import subcarrier_operations
from flowpas.blocks.selection.pilot_windows import tables_with_pilots
from flowpas.blocks.selection.subcarrier_link import Framing, SubcarrierLink

from .cases import (
    IDLE_BLOCKS,
    NO_DECODING,
    NO_RECEIVER,
    ONE_SPAN,
    SCALE,
    as_symbols,
    every_sequence,
    kept,
    random_points,
    wide,
    wide_but,
)

pytestmark = IDLE_BLOCKS

DEALINGS = [(2, "symbols"), (3, "symbols"), (8, "symbols"), (3, "blocks"), (4, "blocks")]


def setup(changes, metric="lsas"):
    """Setup 2 with 2 flipping bits and either metric."""
    defaults = {"flip.bits": 2, "selector.metric": metric, "symbols": 540}
    return flowpas.load("sign_aware", set=NO_DECODING | defaults | changes)


def selected(changes, metric="lsas", **options):
    return kept(setup(NO_RECEIVER | changes, metric), "selector", **options)[0]


def on_subcarriers(count, deal):
    return {"pulse.subcarriers": count, "pulse.deal": deal}


def energies_of(amplitudes):
    squares = amplitudes.astype(float) ** 2
    return squares[..., 0::2, :] + squares[..., 1::2, :]


def literal_phases(link, own, other, numbers, other_numbers, excess):
    """The phase of some symbols of a stream, from the energies (..., 2, n) of some of another."""

    def placed(channel, numbers):
        run, owner = np.divmod(numbers // channel.deal_length, channel.subcarriers)
        return owner, run * channel.deal_length + numbers % channel.deal_length

    (owners, times), (other_owners, other_times) = (
        placed(own, numbers),
        placed(other, other_numbers),
    )
    weights = np.zeros((len(numbers), len(other_numbers)))
    for victim, source in itertools.product(set(owners), set(other_owners)):
        first, second = own.carriers()[victim], other.carriers()[source]
        offset = round(second.centre - first.centre)
        h = energy_filter(link.replace(baud=first.baud), offset, centre=first.centre)
        pairs = np.ix_(owners == victim, other_owners == source)
        weights[pairs] = h.at(np.subtract.outer(times, other_times)[pairs]) * second.power
    is_itself = np.equal.outer(numbers, other_numbers) & (own is other)
    return excess @ (np.where(is_itself, 1, 2) * weights).T + excess[..., ::-1, :] @ weights.T


def assert_lsas_is_literal(changes, neighbours):
    """`neighbours` has the channels whose XPM each one counts."""
    graph = setup(NO_RECEIVER | changes)
    candidates, chosen = kept(graph, "mapper", "selector", chunk=100)
    selector = graph.check().nodes["selector"]["block"]
    link, stream = link_downstream(selector.context), selector.context.inputs["candidates"]
    length, mean = stream.length, stream.constellation.energy
    for (row, others), block in itertools.product(neighbours.items(), range(540 // length)):
        own, numbers = link.channels[row], block * length + np.arange(length)
        # Blocks that are dealt whole lie beside the earlier ones of their round.
        first = numbers[0] - (block % own.subcarriers * length if own.deal_length > 1 else 0)
        sources = [(other, np.arange(first, numbers[-1] + 1)) for other in others]
        background = 0
        for other, known in [*sources, (row, np.arange(first, numbers[0]))]:
            excess = energies_of(chosen[other, 0][:, known]) - mean
            background += literal_phases(link, own, link.channels[other], numbers, known, excess)
        energies = energies_of(np.vstack([chosen[row], candidates[row]])[..., numbers])
        phases = background + literal_phases(link, own, own, numbers, numbers, energies - mean)
        scores = np.sum(energies * phases**2, axis=(1, 2))
        assert scores[0] == pytest.approx(scores[1:].min(), rel=1e-4)


UNEVEN = {
    "channels": 4,
    "launch.offsets": [60, -150, 190, -10],
    "launch.power": [6, 12, 9, 3],
    "launch.power_offsets": [0, 1, 2, -1],
}
XPM = {"selector.metric": {"type": "lsas", "xpm_channels": 1}}


def test_lsas_counts_neighbours_by_frequency_and_power():
    sloped = {"fiber.dispersion_slope": 2}
    assert_lsas_is_literal(UNEVEN | XPM | sloped, {2: [], 1: [], 0: [2], 3: [0, 1]})


def test_lsas_follows_each_channels_power_profile():
    assert_lsas_is_literal(UNEVEN | XPM | {"fiber.raman": 10}, {2: [], 1: [], 0: [2], 3: [0, 1]})


@pytest.mark.parametrize("metric", ["lsas", wide("split_step")])
def test_a_channel_selects_for_its_own_loss(metric):
    comb = {"channels": 2, "launch.offsets": [0, 300], "launch.power": 12, "symbols": 8100}
    comb |= {"selector.metric.memory": 20} if metric == "split_step" else {}
    table = {"fiber.loss": [0.1, 0.2], "fiber.loss_wavelengths": [1547.7, 1549.9]}
    uneven = selected(comb | table, metric)
    alike = [selected(comb | {"fiber.loss": loss}, metric) for loss in (0.2, 0.1)]
    assert np.array_equal(uneven[0], alike[0][0])
    wrong, right = (np.mean(uneven[1] != one[1]) for one in alike)
    assert right < wrong / 10


@pytest.mark.parametrize(("count", "deal"), wide_but([(3, "symbols"), (3, "blocks")], DEALINGS))
def test_lsas_counts_the_xpm_between_subcarriers(count, deal):
    comb = {"channels": 2, "launch.offsets": [-30, 35], "launch.power": [9, 11]}
    assert_lsas_is_literal(comb | XPM | on_subcarriers(count, deal), {1: [], 0: [1]})


@pytest.mark.parametrize("metric", ["lsas", {"type": "split_step", "beam": 2, "steps": 2}])
@pytest.mark.parametrize(("count", "deal"), [wide(4, "symbols"), (3, "blocks")])
def test_chunks_and_threads_change_nothing_on_subcarriers(metric, count, deal):
    changes = {"channels": 2, "symbols": 6000, "mapper.dims": 2, **on_subcarriers(count, deal)}
    whole = selected(changes, metric, threads=1)
    assert np.array_equal(whole, selected(changes, metric, chunk=70, threads=2))


def test_split_step_gives_each_channel_its_own_power_and_dispersion():
    comb = {"channels": 2, "fiber.dispersion_slope": 2, "selector.metric.memory": 20}
    comb["symbols"] = 8100
    uneven = selected(comb | {"launch.offsets": [0, 300], "launch.power": [8, 14]}, "split_step")
    span, offset = Span(length=1, dispersion_slope=2), 2 * np.pi * 300e9
    beta2 = span.beta2(1550e-9) + span.beta3(1550e-9) * offset
    for row, power, dispersion in [(0, 8, 17), (1, 14, 17 * beta2 / span.beta2(1550e-9))]:
        changes = {"launch.power": power, "fiber.dispersion": dispersion}
        alike = selected(comb | changes | {"fiber.dispersion_slope": None}, "split_step")
        assert np.array_equal(uneven[row], alike[row])
        assert not np.array_equal(uneven[1 - row], alike[1 - row])


@pytest.mark.parametrize("metric", [XPM["selector.metric"], "split_step"])
def test_a_combiners_second_transmitter_selects_as_it_would_alone(metric):
    changes = {"channels": 2, "launch.power": [8, 12], **on_subcarriers(2, "symbols")}
    graph = setup(NO_RECEIVER | changes, metric)
    graph.add("first", "symbol_source", constellation="qpsk", polarizations=2)
    graph.add("first_pulse", "pulse_shaper", baud=20).add("mux", "combiner")
    graph.add("first_launch", "wdm_launch", offsets=[-90], power=2)
    graph.connect("first -> first_pulse -> first_launch -> mux -> fiber")
    graph.connect("launch -> mux.other")
    assert np.array_equal(kept(graph, "selector")[0], selected(changes, metric))


@pytest.mark.wide
@pytest.mark.parametrize(
    "over",
    [
        {"launch.power": [9, [12, 6]]},
        {"launch.power_offsets": [[0, 0], [3, -3]]},
        {"launch.offsets": [[30, -30], [-30, 30]]},
        {"pulse.subcarriers": [1, 4]},
        {"launch.power": [0, 14], "fiber.raman": [100]},
    ],
)
def test_a_sweep_selects_anew_where_the_plan_changes(over, tmp_path):
    changes = XPM | NO_RECEIVER | {"channels": 2, "symbols": 5400}
    changes["blocks.edi"] = {"type": "edi", "window": 10}
    swept = setup(changes | {"sweep": {"over": over}}).connect("signs -> edi")
    found = [row["edi.edi"] for row in swept.sweep(tmp_path, jobs=1).table()]
    (key, values), *others = over.items()
    changes |= {name: value for name, (value,) in others}
    alone = [setup(changes | {key: value}).connect("signs -> edi").run() for value in values]
    assert found == [result.metrics["edi"]["edi"] for result in alone]
    assert found[0] != found[1]


def plain_distortion(link, framing, block, points, share=1.0):
    """Of points (..., dimensions, n): the held symbols of a block, and its own if they follow."""
    places = framing.places(block)[: points.shape[-1]]
    window = np.zeros((*points.shape[:-2], link.polarizations, link.size), complex)
    symbols = as_symbols(points)
    window[..., places[places >= 0]] = symbols[..., places >= 0]
    means = share * link.occupied_phases(places)
    return link.squared_error(link.received(window, framing.start(block), means), window)


@settings(max_examples=15)
@given(
    count=st.integers(2, 6),
    in_blocks=st.booleans(),
    length=st.integers(2, 13),
    past=st.integers(0, 15),
    polarizations=st.integers(1, 2),
    steps=st.integers(1, 4),
    block=st.integers(0, 10**6),
    phase_window=st.sampled_from([0, 9]),
)
def test_the_subcarrier_kernel_equals_the_plain_version(
    count, in_blocks, length, past, polarizations, steps, block, phase_window
):
    framing = Framing(Dealing(count, length if in_blocks else 1), length, past)
    size = count << framing.duration.bit_length()
    link = SubcarrierLink(kerr_steps(ONE_SPAN, steps), size, polarizations, phase_window, count)
    points = random_points(LANES, 2 * polarizations, framing.held + length, seed=block)
    tables = subcarrier_lane_link(link, framing, SCALE)
    lanes = empty_lanes(polarizations, size, tables.subcarriers)
    for lane in range(LANES):
        load(lanes.sent, lane, points[lane], 0, 2 * polarizations, 0)
    aim(lanes.multiplexer, tables.subcarriers, block)
    propagate(lanes, tables, tables.block_means[block % framing.period], 0.9)
    expected = plain_distortion(link, framing, block, points, 0.9)
    np.testing.assert_allclose(lanes.sums[0] * SCALE**2, expected, rtol=1e-3, atol=1e-5)
    # The window holds `past` symbols of every subcarrier, and the whole block.
    places = framing.places(block)
    assert set(range(past * count)) <= set(places)
    assert 0 <= places[-length:].min() <= places.max() < framing.duration * count


@pytest.mark.parametrize("dealing", [Dealing(4), Dealing(3, 6)])
@pytest.mark.usefixtures("fixed_mean_phase")
def test_a_wide_beam_finds_the_best_sequence_on_subcarriers(dealing):
    framing = Framing(dealing, 6, past=4)
    link = SubcarrierLink(
        kerr_steps(ONE_SPAN, 4), 16 * dealing.subcarriers, 1, 0, dealing.subcarriers
    )
    candidates, held = random_points(2, 2, 6, 6), framing.held
    picks, points = every_sequence(candidates, 2, 1, held)
    totals = sum(
        plain_distortion(link, framing, block, points[..., 6 * block :][..., : held + 6])
        - plain_distortion(link, framing, block, points[..., 6 * block :][..., :held])
        for block in range(6)
    )
    search = BeamSearch(link, subcarrier_lane_link(link, framing, SCALE), held + 6, 1, 64)
    assert np.array_equal(search.choose(candidates, 4)[:, 0], picks[totals.argmin()])


def through_the_fiber(count, deal, power):
    """The link, and one channel's sent and received symbols, without noise or selection."""
    changes = {"flip.bits": 0, "symbols": 16_000, "fiber.ase": False, "launch.power": power}
    graph = setup(changes | dict.fromkeys(["snr", "air", "ber"]) | on_subcarriers(count, deal))
    sent, received = kept(graph, "signs", "rx")
    link = link_downstream(graph.check().nodes["selector"]["block"].context)
    return link, sent[0], received[0]


@pytest.mark.parametrize(("count", "deal"), wide_but([(4, "blocks")], DEALINGS))
def test_the_subcarrier_link_predicts_the_fibers_distortion(count, deal):
    link, sent, received = through_the_fiber(count, deal, power=6)
    dealing = Dealing.of(link.channels[0])
    whole = sent.shape[-1] // dealing.frame * dealing.frame
    sent, received = (
        dealing.dealt(x[None, :, :whole]).transpose(1, 2, 0) for x in (sent, received)
    )
    model = SubcarrierLink(kerr_steps(link, 8), 64 * count, 2, 0, count)
    means, true, predicted = model.occupied_phases(np.arange(64 * count)), [], []
    for start in range(301, sent.shape[1] - 64, 23):
        window = sent[:, start : start + 64]
        arrived = model.received(window.reshape(2, -1), start, means).reshape(window.shape)
        true.append((received[:, start : start + 64] - window)[:, 24:40])
        predicted.append((arrived - window)[:, 24:40])
    true, predicted = np.array(true), np.array(predicted)
    assert np.linalg.norm(predicted - true) ** 2 < 0.04 * np.linalg.norm(true) ** 2
    scores = [np.sum(abs(errors) ** 2, axis=(1, 2, 3)) for errors in (true, predicted)]
    assert np.corrcoef(scores)[0, 1] > 0.98


@pytest.mark.parametrize("count", [3, wide(8)])
def test_lsas_filters_predict_the_fibers_phase_on_subcarriers(count):
    link, sent, received = through_the_fiber(count, "symbols", power=6)
    filters = LinkFilters(link, link.channels, 4001, None)
    filters.start([(0, 0)], unit=1.0)
    # The second block begins amid a round.
    sent, received = sent[:, 4001:8002], received[:, 4001:8002]
    excess = abs(sent) ** 2 - np.mean(abs(sent) ** 2)
    table = filters.table(0, 0)
    phase = table((2 * excess + excess[::-1])[None], 1)[0] - table.zero_lag * excess
    phase *= 8 / 9 * 1.3 * link.power / 2 / count
    predicted, true = 1j * phase * sent, received - sent
    # The receiver takes off the mean gain.
    predicted -= sent * np.vdot(sent, predicted) / np.vdot(sent, sent)
    weight = np.vdot(predicted, true).real / np.vdot(predicted, predicted).real
    assert weight == pytest.approx(1, abs=0.1)
    assert weight * np.linalg.norm(predicted) / np.linalg.norm(true) > 0.4


@pytest.mark.wide
@pytest.mark.parametrize("deal", ["symbols", "blocks"])
def test_selection_gains_on_subcarriers_and_more_for_knowing_them(deal):
    changes = {"symbols": 13_500, "fiber.ase": False, "air": None, "ber": None, "flip.bits": 4}
    changes |= on_subcarriers(4, deal)

    def snr(metric, is_told=True, **more):
        graph = setup(changes | more, {"type": metric, "link": None if is_told else "single"})
        if not is_told:
            graph.add("single_pulse", "pulse_shaper", baud=50)
            graph.add("single_launch", "wdm_launch", power=11.5)
            graph.add("single", "fiber_link", span_length=205)
            graph.connect("signs -> single_pulse -> single_launch -> single")
        return graph.run().metrics["snr"]["snr_db"]

    plain = snr("lsas", **{"flip.bits": 0})
    for metric in ("lsas", "split_step"):
        told, untold = snr(metric), snr(metric, is_told=False)
        assert told > max(plain + 0.5, untold + 0.1)


def with_pilots(graph, spacing):
    return graph.add("pilots", "pilot_inserter", spacing=spacing).connect(
        "signs -> pilots -> pulse"
    )


@pytest.mark.parametrize(
    ("dealing", "spacing"), [(Dealing(4), 32), (Dealing(3, 27), 5), (Dealing(2), 2)]
)
def test_a_window_with_pilots_holds_what_is_sent(dealing, spacing):
    count, deal = dealing.subcarriers, "symbols" if dealing.length == 1 else "blocks"
    changes = NO_RECEIVER | on_subcarriers(count, deal) | {"symbols": 8100, "flip.bits": 0}
    data, sent = kept(with_pilots(setup(changes), spacing), "signs", "pilots")
    in_time = dealing.dealt(sent).transpose(1, 2, 0).reshape(2, -1)
    framing = Framing(dealing, 27, 6)
    link = SubcarrierLink(kerr_steps(ONE_SPAN, 2), 64 * count, 2, 0, count)
    layout = PilotLayout(spacing, count, 0, 2)
    plain = subcarrier_lane_link(link, framing, 1.0)
    for block in range(10, 90):
        tables = tables_with_pilots(link, plain, framing, layout, block).subcarriers
        (places,), (start,) = tables.places, tables.starts
        window = in_time[:, start * count :][:, : link.size]
        held = data[0, :, 27 * block - framing.held : 27 * (block + 1)]
        assert np.array_equal(window[:, places[places >= 0]], held[:, places >= 0])
        assert places[-27:].min() >= 0
        is_pilot = tables.pilots != 0
        assert np.array_equal(window[is_pilot], tables.pilots[is_pilot])
        assert is_pilot[0].sum() >= count * (64 // spacing - 1)


@pytest.mark.wide
@pytest.mark.parametrize("deal", ["symbols", "blocks"])
def test_split_step_keeps_its_lead_on_subcarriers_with_pilots(deal):
    changes = {"symbols": 8100, "fiber.ase": False, "air": None, "ber": None, "flip.bits": 4}
    snrs = []
    for metric in ("lsas", "split_step"):
        graph = with_pilots(setup(changes | on_subcarriers(4, deal), metric), 32)
        snrs.append(graph.connect("pilots -> rx.sent, snr.sent").run().metrics["snr"]["snr_db"])
    assert snrs[1] > snrs[0] + 0.8


def test_runs_that_are_not_the_blocks_are_refused():
    class Regroup(Block, abstract=True):
        def setup(self, x):
            return x.replace(length=40)

        def work(self, x: Symbols) -> Symbols:
            return x

    graph = setup(on_subcarriers(2, "blocks")).add("regroup", Regroup)
    with pytest.raises(GraphError, match="deals runs of 40"):
        graph.connect("signs -> regroup -> pulse").check()


def report(changes, metric):
    return setup(changes, metric).check().nodes["selector"]["block"].report()


def test_operations_count_the_subcarriers():
    # Every symbol of a block of 27 acts on every other: 27^2 products, and 27 fewer sums.
    filtering = 1 + (2 * 27**2 - 27) / 27
    for deal, convolutions in [("symbols", 1), ("blocks", (1 + 2 + 3 + 4) / 4)]:
        found = report(on_subcarriers(4, deal), "lsas")["metric_operations"]
        assert found == pytest.approx(6 + 2 * convolutions * filtering - 1 / 54)
    # Split-radix FFTs of 16 and of 128 points take 168 and 2,824 operations.
    steps = 2 * (2 * 2824 + 10 * 128 + 64) + 6 * 128
    assert subcarrier_operations(48, 2, 2, 3, 0.25) == steps + 2 * (3 * 168 + 8 * 60) + 12 * 48
    counts = report(on_subcarriers(3, "blocks"), "split_step")
    trial = subcarrier_operations(counts["window"], 8, 2, 3, 0.1)
    assert (counts["window"], counts["metric_operations"]) == (3 * 64, trial / 27)


def test_too_many_tables_are_refused():
    with pytest.raises(GraphError, match="Use fewer subcarriers"):
        report(on_subcarriers(128, "blocks"), {"type": "split_step", "steps": 40})


@pytest.mark.parametrize(("count", "memory", "steps"), [(3, 4000, 600), (1, 10_000, 256)])
def test_the_limit_that_a_refusal_states_is_exceeded(count, memory, steps):
    metric = {"type": "split_step", "steps": steps, "memory": memory}
    with pytest.raises(GraphError, match="for their product") as refusal:
        report(on_subcarriers(count, "symbols"), metric)
    window, _, limit = re.findall(r"\d+", refusal.value.message.replace(",", ""))[:3]
    assert int(window) * steps > int(limit)
