"""Carrier recovery for constellations other than square QAM."""

import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from flowpas import Constellation, GraphError, SymbolsType
from flowpas.blocks.metrics import effective_snr
from flowpas.blocks.receiver import BlindPhaseSearch, PilotPhaseRecovery
from flowpas.blocks.receiver.any_format_search import AnyFormatSearch, symmetry_orders
from flowpas.testing import check_block, run_block

from ..signals import add_pilots, gaussian, noisy, wide


def ring(count):
    return np.exp(2j * np.pi * np.arange(count) / count)


def set_partitioned():
    """128-SP-QAM: the pairs of 16-QAM points whose levels have an even sum."""
    levels = np.array([row for row in itertools.product(range(4), repeat=4) if sum(row) % 2 == 0])
    return (2.0 * levels - 3).view(complex)


QPSK = ring(4) * np.exp(0.25j * np.pi)
#: Each with the orders of its symmetry, exact and near, and an SNR at which it is used.
FORMATS = {
    "bpsk": (Constellation.from_points([1, -1]), (2, 2), 6),
    "on-off": (Constellation.from_points([0, 1]), (1, 1), 10),
    "triangle and centre": (Constellation.from_points([0, *ring(3)]), (3, 3), 10),
    "8psk": (Constellation.named("8psk"), (8, 8), 13),
    "8qam": (Constellation.named("8qam"), (4, 4), 12),
    "uneven qpsk": (Constellation.from_points(QPSK, [0.4, 0.1, 0.4, 0.1]), (2, 4), 8),
    "rough 16psk": (Constellation.from_points(ring(16) + 0.02 * gaussian(16)), (1, 16), 20),
    "shaped 128qam": (Constellation.named("128qam").shaped(6.2), (4, 4), 20),
    "scattered": (Constellation.from_points(gaussian(64)), (1, 1), 20),
    "ps-qpsk": (Constellation.from_points(np.kron(np.eye(2), QPSK[:, None])), (4, 4), 7),
    "128-sp-qam": (Constellation.from_points(set_partitioned()).shaped(3.3), (4, 4), 13),
    "scattered 4D": (Constellation.from_points(gaussian(64, 2)), (1, 1), 14),
}
QUICK = ["8psk", "uneven qpsk", "rough 16psk", "ps-qpsk"]
SEARCHED = [*QUICK, *wide(*(name for name in FORMATS if name not in QUICK))]


def symbols_of(known, count):
    shape = (1, 4 // known.dimensions, count)
    indices = np.random.default_rng(1).choice(known.qam, shape, p=known.priors)
    return known.symbols(indices), SymbolsType(polarizations=2, constellation=known)


def with_pilots(known, count, spacing):
    return add_pilots(*symbols_of(known, count), spacing)


def wandering(count, deviation):
    return np.exp(1j * (2 + np.cumsum(np.random.default_rng(2).normal(0, deviation, count))))


@pytest.mark.parametrize("name", FORMATS)
def test_the_symmetry_is_found(name):
    known, orders, _ = FORMATS[name]
    assert symmetry_orders(known) == orders


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.sampled_from([1, 2, 4, 8]), st.sampled_from([1, 2]), st.integers(0, 1000))
def test_turned_copies_printed_with_four_digits_have_their_order(order, polarizations, seed):
    points = np.kron(ring(order)[:, None], gaussian(4, polarizations, seed=seed)).round(4)
    assert symmetry_orders(Constellation.from_points(points))[0] == order


@pytest.mark.parametrize("name", SEARCHED)
def test_the_search_finds_the_likeliest_phase_of_the_neighbours(name):
    known, (_, near), snr_db = FORMATS[name]
    count, reach, variance = 60, 20, 10 ** (-snr_db / 10) / 2
    received = noisy(symbols_of(known, count)[0][0], snr_db) * np.exp(2.6j)
    evidence = np.full((1, count), 40 * np.exp(2.7j), np.complex64)
    guide = np.full((1, count), np.exp(2.65j), np.complex64)
    found = AnyFormatSearch(known, 64).phases(received, evidence, guide, variance, reach)

    phases = 2.65 + np.linspace(-1, 1, 401) * np.pi / max(near, 4) / 2
    turned = received[..., None, None] * np.exp(-1j * phases)[:, None]
    distances = abs(turned - known.points.T[:, None, None]) ** 2
    if known.dimensions == 4:
        distances = distances.sum(axis=0, keepdims=True)
    likelihood = logsumexp(-distances / (2 * variance), axis=-1, b=known.priors).sum(axis=0)
    apart = abs(np.subtract.outer(np.arange(count), np.arange(count)))
    totals = ((apart > 0) & (apart <= reach)) @ likelihood + 40 * np.cos(2.7 - phases)
    # A quarter of the scatter that the noise gives even a receiver that knows the symbols.
    tolerance = np.sqrt(variance / (4 * reach)) / 4
    assert np.sqrt(np.mean((found[0] - phases[np.argmax(totals, axis=1)]) ** 2)) < tolerance


@pytest.mark.parametrize("name", SEARCHED)
def test_the_search_never_slips_and_beats_the_pilots_alone(name):
    known, _, snr_db = FORMATS[name]
    sent, stream = with_pilots(known, 24_000, 32)
    received = noisy(sent, snr_db)
    turned = 7 * received * wandering(sent.shape[-1], 0.003)
    searched, piloted = (
        np.angle(run_block(block, turned, stream) / received)[..., 300:-300]
        for block in (BlindPhaseSearch(window=128), PilotPhaseRecovery(window=384))
    )
    assert abs(searched).max() < 0.2
    assert abs(piloted).max() < 0.4
    assert np.mean(searched**2) < np.mean(piloted**2) / 1.5


@pytest.mark.parametrize("name", ["8psk", "rough 16psk", "128-sp-qam"])
def test_without_pilots_it_neither_slips_nor_flatters(name):
    known, _, snr_db = FORMATS[name]
    sent, stream = symbols_of(known, 20_000)
    received = noisy(sent, snr_db + 3)
    inputs = {"received": received * wandering(20_000, 0.0005), "sent": sent}
    plain = effective_snr(received, sent)
    short, long = (
        effective_snr(run_block(BlindPhaseSearch(window=window), inputs, stream), sent)
        for window in (8, 256)
    )
    assert short < plain - 0.1
    assert long == pytest.approx(plain, abs=0.03)


def test_square_qam_as_plain_points_gives_the_phases_of_the_fast_path():
    square = Constellation.named("64qam").shaped(5.2)
    sent, stream = with_pilots(square, 10_000, 32)
    turned = noisy(sent, 17) * wandering(sent.shape[-1], 0.003)
    plain = Constellation.from_points(square.points, square.priors)
    general = stream.replace(constellation=dataclasses.replace(plain, pilot_spacing=32))
    fast, slow = (run_block(BlindPhaseSearch(), turned, facts) for facts in (stream, general))
    assert np.std(np.angle(fast / slow)) < 0.002


def test_each_polarization_may_have_its_own_phase_only_in_two_dimensions():
    sent, stream = with_pilots(FORMATS["8psk"][0], 5000, 16)
    received = noisy(sent, 15)
    output = check_block(BlindPhaseSearch(joint=False), received * [[1j], [np.exp(0.3j)]], stream)
    assert abs(np.angle(output / received)).max() < 0.05
    sent, stream = with_pilots(FORMATS["ps-qpsk"][0], 2000, 16)
    check_block(BlindPhaseSearch(), noisy(sent, 15), stream)
    with pytest.raises(GraphError, match="Set `joint: true`"):
        run_block(BlindPhaseSearch(joint=False), sent, stream)
