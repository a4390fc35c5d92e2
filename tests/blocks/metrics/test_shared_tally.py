import numpy as np
import pytest

from flowpas import Constellation, SymbolsType
from flowpas.blocks.metrics import Air, Ber, achievable_rate, bit_error_rate
from flowpas.testing import run_block


def test_sinks_in_turn_each_score_their_own_symbols_and_prior():
    rng = np.random.default_rng(1)
    flat, shaped = Constellation(16, (0.5, 0.5), 1.0), Constellation(16, (0.8, 0.2), 0.7)
    points = rng.choice([-3, -1, 1, 3], (1, 1, 20_000, 2)) @ [1, 1j]
    noise = rng.normal(size=(1, 1, 20_000, 2)) @ [1, 1j]
    for constellation, level in [(flat, 0.2), (flat, 0.3), (shaped, 0.3), (flat, 0.3)]:
        sent = (points * constellation.scale).astype(np.complex64)
        received = (sent + level * noise).astype(np.complex64)
        inputs = {"received": received, "sent": sent}
        stream = SymbolsType(constellation=constellation)
        air, ber = (run_block(sink(), inputs, stream) for sink in (Air, Ber))
        assert air["air"] == pytest.approx(achievable_rate(received, sent, constellation))
        assert ber["ber"] == pytest.approx(bit_error_rate(received, sent, constellation))
