import numpy as np
import pytest

from flowpas import Constellation, GraphError, SymbolsType
from flowpas.blocks.receiver import Demapper
from flowpas.blocks.receiver.demapper import blind_variance
from flowpas.testing import check_block, run_block

from ..signals import wide

SHAPED = Constellation(64, (0.52, 0.33, 0.12, 0.03), 1.5)
STREAM = SymbolsType(polarizations=2, constellation=SHAPED)


def link(variance, count, constellation=SHAPED):
    rng = np.random.default_rng(0)
    shape = (1, 2, count, 2)
    points = rng.choice(constellation.amplitudes, shape, p=constellation.probabilities)
    sent = (points * rng.choice([-1, 1], shape) * constellation.scale) @ [1, 1j]
    noise = rng.standard_normal(shape) @ [1, 1j] * np.sqrt(np.divide(variance, 2))
    return (sent + noise).astype(np.complex64), sent.astype(np.complex64)


def by_definition(received, variance):
    points = np.array([-7, -5, -3, -1, 1, 3, 5, 7])
    labels = np.array([[0b110, 0b111, 0b101, 0b100, 0, 0b001, 0b011, 0b010]]).T >> [2, 1, 0] & 1
    prior = np.array(SHAPED.probabilities)[abs(points) // 2]
    values = np.stack([received.real, received.imag], axis=2).reshape(4, -1, 1)
    variances = np.repeat(np.broadcast_to(variance, 2), 2)[:, None, None]
    weights = prior * np.exp(-((values - points * SHAPED.scale) ** 2) / variances)
    return np.log((weights @ (1 - labels)) / (weights @ labels)).swapaxes(1, 2)[None]


def test_a_given_variance_gives_the_llrs_of_the_definition():
    received, _ = link(0.1, 500)
    llrs = check_block(Demapper(variance=0.1), received, STREAM)
    np.testing.assert_allclose(llrs, by_definition(received, 0.1), atol=1e-4)


@pytest.mark.parametrize("is_blind", [False, True])
def test_each_polarization_has_its_own_variance(is_blind):
    received, sent = link([[0.15], [0.3]], 3000)
    inputs = {"received": received} if is_blind else {"received": received, "sent": sent}
    llrs = check_block(Demapper(), inputs, STREAM)
    variance = np.mean(abs(received - sent)[0] ** 2, axis=-1)
    if is_blind:
        variance = [blind_variance(lane, SHAPED) for lane in received[0]]
    np.testing.assert_allclose(llrs, by_definition(received, variance), atol=1e-3)


@pytest.mark.parametrize("constellation", [SHAPED, Constellation.uniform(16)], ids=["ps", "16"])
@pytest.mark.parametrize("snr_db", [5, 20, *wide(10, 14, 35)])
def test_the_blind_variance_is_the_true_one(constellation, snr_db):
    variance = 10 ** (-snr_db / 10)
    received, _ = link(variance, 65_536, constellation)
    assert blind_variance(received, constellation) == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize("scale", [0, 1, 1e6])
def test_noiseless_dark_and_huge_symbols_give_finite_llrs(scale):
    unused_top = Constellation(64, (0.5, 0.3, 0.2, 0.0), 1.4)
    received, _ = link(0, 300, unused_top)
    llrs = run_block(Demapper(), scale * received, STREAM.replace(constellation=unused_top))
    assert np.isfinite(llrs).all()


def test_an_unknown_constellation_is_refused():
    with pytest.raises(GraphError, match="does not know the constellation"):
        Demapper().setup(SymbolsType())
