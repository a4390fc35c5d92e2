"""The XPM that a channel causes, as a part of the split step's score."""

import numpy as np
import pytest

import flowpas
from flowpas import Channel, FlowpasWarning, MappedAmplitudesType
from flowpas.blocks.common.energy_filter import energy_filter
from flowpas.blocks.selection.caused_xpm import coupling
from flowpas.blocks.selection.stokes import caused

from .cases import (
    ONE_SPAN,
    ONLY_SNR,
    QAM,
    as_symbols,
    random_points,
    wide,
)


@pytest.mark.parametrize("polarizations", [1, 2])
def test_it_is_the_mean_error_of_a_neighbours_random_symbols(polarizations):
    """Each of the Manakov equation's XPM terms, written out."""
    source = Channel(offset=0, baud=50e9, rolloff=0.1, power=0.01)
    points = random_points(2 * polarizations, 60, seed=1)
    symbols = as_symbols(points)
    xpm = energy_filter(ONE_SPAN, 55e9)

    def turn(products):
        return xpm.gamma * source.power / polarizations * np.convolve(products, xpm.coefficients)

    excess = [turn(abs(row) ** 2 - 1) for row in symbols]
    squared = 0
    for seed in range(400):
        victim = as_symbols(random_points(2 * polarizations, len(excess[0]), seed=seed))
        error = 2 * np.array(excess) * victim
        if polarizations == 2:
            beat = turn(symbols[0] * symbols[1].conj())
            error += np.array(excess[::-1]) * victim + np.array([beat, beat.conj()]) * victim[::-1]
        squared += np.sum(abs(error) ** 2) / 400

    stream = MappedAmplitudesType(constellation=QAM, polarizations=polarizations)
    form = coupling(ONE_SPAN, source, [source.replace(offset=55e9)], stream, 60)
    scratch = np.empty((60, 4), np.float32)
    whole = caused(points, 60, form, scratch)
    assert whole == pytest.approx(squared, rel=0.02)
    in_turn = caused(points[:, :25].copy(), 25, form, scratch) + caused(points, 35, form, scratch)
    assert in_turn == pytest.approx(whole, rel=1e-5)


@pytest.mark.parametrize(
    "link",
    [
        wide({"launch.power": 11}),
        pytest.param(
            {"fiber.spans": 4, "fiber.span_length": 80, "launch.power": 4}, marks=pytest.mark.slow
        ),
    ],
    ids=["one span", "screened"],
)
def test_the_neighbours_gain_in_the_real_fiber(link):
    def snr(xpm):
        changes = {"channels": 5, "symbols": 10_800, "fiber.ase": False, **link}
        graph = flowpas.load("sign_aware", set=ONLY_SNR | changes)
        return graph.set({"selector.metric.xpm": xpm}).run().metrics["snr"]

    without, counted = snr(False), snr(True)
    assert counted["snr_db"] - without["snr_db"] > counted["snr_db_ci95"]


def test_subcarriers_are_named():
    graph = flowpas.load("trellis_selection", set={"channels": 3, "pulse.subcarriers": 2})
    with pytest.warns(FlowpasWarning, match="leaves out `xpm`"):
        graph.check()
