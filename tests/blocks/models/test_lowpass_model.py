"""The lowpass model and its phase noise, against literal transcriptions."""

import numpy as np
import pytest

import flowpas
from flowpas import Graph, GraphError, Param, Source, Symbols, SymbolsType
from flowpas.blocks.common.energy_filter import energy_filter
from flowpas.blocks.common.link import Link
from flowpas.blocks.models import LowpassChannel
from flowpas.testing import run_block

LINK = {"baud": 32, "spans": 3, "power": 2, "ase": False, "gain": "known"}


def gaussian(channels, polarizations, count, seed=0):
    parts = np.random.default_rng(seed).normal(size=(2, channels, polarizations, count))
    s = parts[0] + 1j * parts[1]
    return (s / np.sqrt(np.mean(abs(s) ** 2))).astype(np.complex64)


def literal_phase(s, received, rows, form="full"):
    """gamma D_p(n): the sum over p', c' and m of E(n + m) h(m), with the Appendix's cases."""
    link = LowpassChannel(**LINK).extend_link(Link())
    _, polarizations, count = s.shape
    energy = np.pad(abs(s.astype(complex)) ** 2, [(0, 0), (0, 0), (1000, 1000)])
    energy *= link.power / polarizations
    d = np.zeros((polarizations, count))
    for row in rows:
        convolution = energy_filter(link, (row - received) * 50e9)
        for m in -convolution.lags:
            h = convolution.at(-m)
            intra = h if row == received and m == 0 else 2 * h
            e = energy[row, :, 1000 + m : 1000 + m + count]
            other = e[::-1] if polarizations == 2 else 0
            d += intra * e + h * other if form == "full" else (2 * e + other) * intra / 2
    return 8 / 9 * 1.3 * d


@pytest.mark.parametrize("form", ["full", "simplified"])
@pytest.mark.parametrize(
    ("channels", "polarizations", "received"), [(1, 1, 0), (3, 2, 0), (4, 2, 2)]
)
@pytest.mark.filterwarnings("ignore:.*has a mean phase")
def test_block_equals_its_equations(form, channels, polarizations, received):
    s = gaussian(channels, polarizations, 9000)
    phase = literal_phase(s, received, range(channels), form)
    for first_order, turn in [(False, np.exp(1j * phase)), (True, 1 + 1j * phase)]:
        block = LowpassChannel(**LINK, form=form, channel=received, first_order=first_order)
        assert abs(run_block(block, s)[0] - s[received] * turn).max() < 5e-6


def test_too_long_a_memory_is_refused():
    with pytest.raises(GraphError, match=r"limit is 100,000.*xpm_channels"):
        run_block(LowpassChannel(baud=200, spacing=250, spans=200), gaussian(5, 1, 10))


class Given(Source, abstract=True):
    data: np.ndarray = Param()

    def setup(self):
        self.items = self.data.shape[-1]
        self.position = 0
        return SymbolsType(channels=len(self.data), polarizations=self.data.shape[1])

    def work(self, count: int) -> Symbols:
        chunk = self.data[..., self.position : self.position + count]
        self.position += count
        return chunk if chunk.size else None


def phase_noise(s, chunk=None, threads=None, **options):
    graph = Graph().add("sent", Given, data=s).add("phase", "phase_noise", **options)
    graph.add("pulse", "pulse_shaper", baud=32).add("launch", "wdm_launch", power=2)
    graph.add("fiber", "fiber_link", spans=3)
    graph.connect("sent -> pulse -> launch -> fiber").connect("sent -> phase")
    result = graph.run(chunk=chunk, threads=threads)
    assert not result.warnings
    return result.metrics["phase"]


@pytest.mark.parametrize("polarizations", [pytest.param(1, marks=pytest.mark.wide), 2])
def test_phase_noise_is_the_deviation_of_the_phase_from_five_channels(polarizations):
    s = gaussian(7, polarizations, 10_000)
    found = phase_noise(3 * s)
    margin = (10_000 - found["symbols"]) // 2
    phase = literal_phase(s, 3, range(1, 6))[:, margin:-margin]
    assert found["std"] == pytest.approx(np.sqrt(phase.var(axis=1).mean()), rel=1e-6)
    assert found["mean"] == pytest.approx(phase.mean(), rel=1e-6)
    assert found == phase_noise(3 * s, chunk=333, threads=2)


@pytest.mark.wide
def test_phase_noise_interval_covers_the_closed_form():
    """Independent Gaussian symbols have energies whose variance is the squared mean."""
    link = LowpassChannel(**LINK).extend_link(Link())
    squares = sum(np.sum(energy_filter(link, offset).intra ** 2) for offset in (-50e9, 0, 50e9))
    expected = 8 / 9 * 1.3 * link.power * np.sqrt(squares)
    runs = [phase_noise(gaussian(3, 1, 30_000, seed)) for seed in range(40)]
    errors = np.array([(run["std"] - expected) / run["std_ci95"] for run in runs])
    assert np.mean(abs(errors) < 1) >= 0.85
    assert 0.3 < errors.std() < 0.7


def test_constant_energy_causes_no_phase_noise():
    s = gaussian(3, 2, 5000)
    assert phase_noise(s / abs(s))["std"] < 1e-6


def test_phase_noise_names_what_it_lacks():
    with pytest.raises(GraphError, match="Raise `symbols`"):
        phase_noise(gaussian(5, 1, 500))
    with pytest.raises(GraphError, match="only zeros"):
        phase_noise(np.zeros((1, 1, 5000), np.complex64))
    with pytest.raises(GraphError, match="finds no link after rx"):
        flowpas.load(
            "setup2", set={"phase": {"type": "phase_noise"}, "connect": ["rx -> phase"]}
        ).check()
