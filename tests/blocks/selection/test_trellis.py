"""Scrambled candidates, and the search through their trellis."""

import hashlib
import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import flowpas
from flowpas import Amplitudes, Block, GraphError, MappedAmplitudes, MappedAmplitudesType, Param
from flowpas.blocks.common.energy_filter import energy_filter
from flowpas.blocks.selection import LSAS, Metric, edi_metric, lsas_metric
from flowpas.blocks.selection.beam_search import BeamSearch
from flowpas.blocks.selection.coarse_link import CoarseLink, kerr_steps
from flowpas.blocks.selection.lane_link import lane_link
from flowpas.testing import check_block

from .cases import (
    IDLE_BLOCKS,
    LAYOUTS,
    LINK,
    NO_RECEIVER,
    ONE_SPAN,
    QAM,
    as_symbols,
    best_sequence,
    every_path,
    kept,
    random_amplitudes,
    select,
    wide,
    wide_but,
)

pytestmark = IDLE_BLOCKS


class Fourth(Metric):
    def score(self, symbols):
        return np.sum(np.sum(abs(symbols) ** 2, axis=1) ** 2, axis=1)


class RulesOut(Metric):
    def score(self, symbols):
        return np.where(symbols[:, 0, 0].real > 0.2, np.inf, 0)


class Second(Metric):
    def choose(self, candidates):
        return np.ones((len(candidates), candidates.shape[3], 1), int)


def spm(symbols):
    return lsas_metric(symbols, energy_filter(LINK))


METRICS = {
    "lsas": ("lsas", spm),
    "separate": (
        {"type": "lsas", "polarizations": "separate"},
        lambda symbols: spm(symbols[..., None, :]).sum(axis=-1),
    ),
    "edi": ({"type": "edi", "window": 4}, lambda symbols: edi_metric(symbols, 4)),
    "own": (Fourth(), Fourth().score),
}


def select_path(candidates, dims, states, metric, **options):
    """From (channels, candidates, dimensions, blocks, n), without its axis of candidates."""
    channels, count, dimensions, blocks, length = candidates.shape
    stream = MappedAmplitudesType(
        constellation=QAM,
        channels=channels,
        candidates=count,
        states=states,
        polarizations=dimensions // 2,
        dims=dims,
        length=length,
    )
    data = candidates.reshape(channels, count, dimensions, -1)
    chosen = select(SimpleNamespace(data=data, stream=stream), metric, **options)
    return chosen.reshape(channels, dimensions, blocks, length)


SEARCHES = [(name, *layout) for name, layout in itertools.product(METRICS, LAYOUTS)]
SEARCHES.remove(("separate", 4, 2))
ONE_OF_EACH = [("lsas", 1, 2), ("lsas", 4, 2), ("separate", 2, 2), ("edi", 1, 2), ("own", 2, 2)]


@pytest.mark.parametrize(("name", "dims", "polarizations"), wide_but(ONE_OF_EACH, SEARCHES))
@settings(max_examples=4)
@given(bits=st.integers(1, 2), states=st.sampled_from([2, 4, 8]), seed=st.integers(0, 99))
def test_the_path_is_that_of_brute_force(name, dims, polarizations, bits, states, seed):
    metric, score = METRICS[name]
    blocks = max(12 // bits * dims // (2 * polarizations), 1)
    candidates = random_amplitudes(1, states << bits, 2 * polarizations, blocks, 9, seed=seed)
    (chosen,) = select_path(candidates, dims, states, metric)
    _, paths = every_path(candidates[0], dims, states)

    def totals(points):
        return sum(score(as_symbols(points[:, :, block])) for block in range(blocks))

    assert (paths == chosen).all(axis=(1, 2, 3)).any()
    assert totals(chosen[None])[0] == pytest.approx(totals(paths).min(), rel=1e-5)


def test_a_channel_counts_the_xpm_of_its_neighbours_path():
    candidates = random_amplitudes(2, 16, 4, 6, 80)
    first, second = select_path(candidates, 4, 4, LSAS(xpm_channels=1))
    _, paths = every_path(candidates[1], 4, 4)
    xpm = energy_filter(LINK, -50e9, centre=25e9)
    totals = sum(
        lsas_metric(
            as_symbols(paths[:, :, block]),
            energy_filter(LINK),
            [(as_symbols(first[:, block]), xpm)],
        )
        for block in range(6)
    )
    assert np.array_equal(second, paths[totals.argmin()])
    assert not np.array_equal(second, select_path(candidates, 4, 4, "lsas")[1])


@pytest.mark.parametrize("metric", ["lsas", Fourth(), RulesOut()])
def test_a_long_path_is_the_same_in_any_chunks(metric):
    candidates = random_amplitudes(2, 16, 4, 70, 7)
    whole = select_path(candidates, 2, 4, metric, chunk=10_000, threads=1)
    assert np.array_equal(select_path(candidates, 2, 4, metric, chunk=5, threads=2), whole)


@pytest.mark.parametrize(("parts", "states", "memory"), [(1, 4, 0), (1, 4, 9), (2, 2, 9)])
@pytest.mark.parametrize("seed", [0, wide(1), wide(2)])
@pytest.mark.usefixtures("fixed_mean_phase")
def test_the_beam_finds_the_path_of_brute_force(parts, states, memory, seed):
    """Without memory one path a state is enough. With it, the beam holds them all."""
    link, blocks = CoarseLink(kerr_steps(ONE_SPAN, 4), 32, 1), 8 // parts
    signed = random_amplitudes(2 * states, 2, blocks, 6, seed=seed).astype(np.int8) * 2 - 7
    best = best_sequence(link, signed, 2 // parts, states, memory)
    tables, width = lane_link(link, memory, 6, QAM.scale), 256 if memory else states
    search = BeamSearch(link, tables, memory + 6, parts, width, states=states)
    assert np.array_equal(search.choose(signed, 3).ravel(), best)


def errors(changes):
    graph = flowpas.load("trellis_selection", set={"symbols": 5400, "launch.power": 11})
    return (
        graph.set({"shaper.length": 108, "flip.bits": 2, "flip.states": 8, **changes})
        .run()
        .metrics["errors"]
    )


GRID = itertools.product(["ccdm", "ess", "kess", "bess"], [1, 2, 4], range(3))
TIERS = dict.fromkeys([("ccdm", 1, 0), ("ess", 2, 1), ("ess", 1, 2)], pytest.mark.wide)
TIERS["bess", 4, 2] = ()


@pytest.mark.parametrize(
    ("shaper", "dims", "metric"),
    [pytest.param(*case, marks=TIERS.get(case, pytest.mark.slow)) for case in GRID],
)
def test_every_bit_is_recovered(shaper, dims, metric):
    metric = ["lsas", {"type": "edi", "window": 8}, {"type": "split_step", "beam": 2}][metric]
    found = errors({"shaper.type": shaper, "mapper.dims": dims, "selector.metric": metric})
    assert (found["bits"], found["bit_errors"]) == (43_200, 0)


@pytest.mark.parametrize(
    "changes",
    [
        {"flip.states": 1, "flip.scramble": True},
        wide({"flip.bits": 0}),
        pytest.param({"channels": 3, "rx.channel": 0, "launch.power": 10}, marks=pytest.mark.slow),
        wide({"channels": 2, "rx.channel": "all", "selector.metric": "lsas"}),
        wide({"pulse.subcarriers": 4, "pulse.deal": "blocks", "selector.metric": "lsas"}),
        pytest.param({"pulse.subcarriers": 2, "selector.metric.beam": 2}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_it_decodes_beside_other_features(changes):
    found = errors(changes)
    assert found["bits"] >= 43_200
    assert found["bit_errors"] == 0


@pytest.mark.parametrize("name", [wide("flip"), "selector", wide("deshaper")])
def test_the_blocks_of_a_trellis_stream(name):
    changes = {"flip.bits": 1, "flip.states": 4, "selector.metric.beam": 2, "symbols": 1200}
    check_block(name, within=flowpas.load("trellis_selection", set=changes), tail=10_800)


class Swap(Block, abstract=True):
    """Replace the block of this number by the first: a valid word, with other flipping bits."""

    number: int = Param()
    frame = 108

    def start(self):
        self.blocks = []

    def work(self, x: Amplitudes) -> Amplitudes:
        self.blocks.append(x)
        return self.blocks[0] if len(self.blocks) == self.number + 1 else x


@pytest.mark.parametrize(
    ("bits", "states", "spread"),
    [wide(4, 1, 1), wide(4, 16, 2), (2, 16, 3), wide(3, 16, 3), wide(1, 8, 4)],
)
def test_a_wrong_block_spoils_only_those_whose_state_it_is_part_of(bits, states, spread):
    changes = {"flip.bits": bits, "flip.states": states, "selector.metric": Fourth()}
    longest = 0
    for number in range(10, 16):
        graph = flowpas.load("setup2", set={"symbols": 27 * 24, "flip.scramble": True, **changes})
        graph.set(dict.fromkeys(["rx", "snr", "air", "ber"]))
        graph.add("unmapper", "unmapper").add("swap", Swap, number=number)
        graph.add("deshaper", "deshaper").add("back", "capture").add("sent", "capture")
        graph.connect("selector -> unmapper -> swap -> deshaper -> back").connect("bits -> sent")
        arrays = graph.run().arrays
        wrong = np.flatnonzero(arrays["back"]["data"] != arrays["sent"]["data"]) // 162
        assert wrong.min() == number
        longest = max(longest, wrong.max() - number + 1)
    assert longest == spread


def sent(graph, changes):
    graph = flowpas.load(graph, set=NO_RECEIVER | {"symbols": 5400, **changes})
    return kept(graph, "selector")[0]


@pytest.mark.parametrize(
    ("changes", "digest"),
    [
        ({}, "5c4ac3cb0c75441e"),
        wide({"selector.metric.beam": 4, "mapper.dims": 2}, "de17deaba966ca6f"),
        ({"selector.metric": "lsas", "mapper.dims": 2}, "3bd20d2cdbe91c8e"),
        ({"selector.metric": {"type": "edi", "window": 8}}, "f39fbe9e45cab3d2"),
    ],
)
def test_one_state_selects_what_the_first_release_does(changes, digest):
    """The digests are of that release's output."""
    amplitudes = sent("sign_aware", {"flip.states": 1, **changes})
    assert hashlib.sha256(amplitudes.tobytes()).hexdigest()[:16] == digest


def test_states_cost_no_rate():
    def shaper(states):
        graph = flowpas.load("trellis_selection", set={"flip.states": states})
        return graph.check().nodes["shaper"]["block"].report()

    assert shaper(1) == shaper(64)


def test_the_masks_never_change():
    """A stored waveform is decoded with them."""
    graph = flowpas.load("trellis_selection").check()
    masks = graph.nodes["flip"]["block"].scrambler.masks
    stream = hashlib.shake_128(b"flipping bits").digest(9)
    assert not masks[0].any()
    assert "".join(map(str, masks[1])) == f"{int.from_bytes(stream):072b}"
    assert len(set(map(bytes, masks))) == 256


class Forgets(Block, abstract=True):
    def setup(self, x):
        return x.replace(states=1)

    def work(self, x: MappedAmplitudes) -> MappedAmplitudes:
        return x


def test_a_block_that_loses_the_trellis_is_named():
    graph = flowpas.load("trellis_selection").add("mine", Forgets)
    with pytest.raises(GraphError, match="trellis through mine"):
        graph.connect("mapper -> mine -> selector").check()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"flip.states": 12}, "such as 8 or 16"),
        ({"selector.metric": Second()}, "does not follow the trellis"),
        ({"selector.metric": "lsas", "mapper.dims": 1, "flip.states": 64}, "at most 3 flipping"),
    ],
)
def test_what_cannot_work_is_refused(changes, message):
    with pytest.raises(GraphError, match=message):
        sent("trellis_selection", changes)
