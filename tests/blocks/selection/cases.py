"""The links, the random candidates and the small graphs that the tests of selection share."""

import itertools
from typing import Any

import numpy as np
import pytest

import flowpas
from flowpas import Constellation, Graph, MappedAmplitudes, Param, Source
from flowpas.blocks.fiber import Amplifier, Link, LinkBlock, Span

QAM = Constellation.uniform(64)
SCALE = QAM.scale
LINK = Link(baud=32e9, spacing=50e9, elements=(Span(length=80), Amplifier(gain=16)) * 2)
ONE_SPAN = Link(baud=50e9, power=0.012, elements=(Span(length=205),))
#: The mapping's dims, and the polarizations.
LAYOUTS = [(1, 1), (2, 1), (1, 2), (2, 2), (4, 2)]

NO_DECODING = dict.fromkeys(["demapper", "decoder", "unmapper", "deshaper", "errors"])
ONLY_SNR = NO_DECODING | dict.fromkeys(["air", "ber"])
#: The link is then described, but does not run.
NO_RECEIVER = ONLY_SNR | dict.fromkeys(["rx", "snr"])
IDLE_BLOCKS = pytest.mark.filterwarnings("ignore:.*(which drops|does not run|leads to no sink)")


def wide(*values):
    return pytest.param(*values, marks=pytest.mark.wide)


def wide_but(quick, cases):
    """Tuples of parameters, of which only some stay in the quick tier."""
    return [case if case in quick else wide(*case) for case in cases]


class Feed(Source, abstract=True):
    case: Any = Param()

    def setup(self):
        self.rest = self.case.data
        return self.case.stream

    def work(self, count: int) -> MappedAmplitudes:
        chunk, self.rest = self.rest[..., :count], self.rest[..., count:]
        return chunk if chunk.size else None


class Line(LinkBlock, abstract=True):
    """Describes a link, and lets the amplitudes through."""

    link: Any = Param()

    def extend_link(self, link):
        return self.link

    def work(self, x: MappedAmplitudes) -> MappedAmplitudes:
        return x


def graph_of(case, metric, link=LINK):
    """A selector of the candidates `case.data`, whose type is `case.stream`."""
    graph = Graph(symbols=None).add("feed", Feed, case=case)
    graph.add("selector", "selector", metric=metric).add("line", Line, link=link)
    return graph.add("kept", "capture").connect("feed -> selector -> line -> kept")


def select(case, metric, link=LINK, **options):
    return graph_of(case, metric, link).run(**options).arrays["kept"]["data"][:, 0]


def kept(graph, *names, **options):
    """What each of some blocks gives."""
    for name in names:
        graph.add(f"kept_{name}", "capture").connect(f"{name} -> kept_{name}")
    arrays = graph.run(**options).arrays
    return [arrays[f"kept_{name}"]["data"] for name in names]


def selector(changes):
    return flowpas.load("sign_aware", set=changes).check().nodes["selector"]["block"]


def report(changes):
    return selector(changes).report()


def random_amplitudes(*shape, seed=0):
    return 2 * np.random.default_rng(seed).integers(4, size=shape, dtype=np.uint8) + 1


def random_points(*shape, seed=0):
    return (2 * np.random.default_rng(seed).integers(-4, 4, shape) + 1).astype(np.int8)


def as_symbols(points, scale=SCALE):
    return scale * (points[..., 0::2, :] + 1j * points[..., 1::2, :])


def every_path(candidates, dims, states=1):
    """Of (candidates, dimensions, blocks, n): picks (paths, stages), and their points."""
    count, dimensions, blocks, _ = candidates.shape
    choices, stages = count // states, blocks * dimensions // dims
    picks = np.array(list(itertools.product(range(choices), repeat=stages)))
    for stage in range(1, stages):
        picks[:, stage] += picks[:, stage - 1] % states * choices
    rows = np.repeat(picks.reshape(len(picks), blocks, -1), dims, axis=2).swapaxes(1, 2)
    return picks, candidates[rows, np.arange(dimensions)[:, None], np.arange(blocks)]


def every_sequence(candidates, dims, states, memory):
    """As `every_path`, with each path's points in one row, after so many zeros."""
    picks, points = every_path(candidates, dims, states)
    return picks, np.pad(points.reshape(*points.shape[:2], -1), ((0, 0), (0, 0), (memory, 0)))


def best_sequence(link, candidates, dims, states, memory):
    """The picks whose blocks add the least to the distortion of a `CoarseLink`."""
    picks, points = every_sequence(candidates, dims, states, memory)
    symbols, length = as_symbols(points), candidates.shape[-1]
    totals = sum(
        link.distortion(symbols[..., n : n + memory + length])
        - link.distortion(symbols[..., n : n + memory])
        for n in range(0, symbols.shape[-1] - memory, length)
    )
    return picks[totals.argmin()]
