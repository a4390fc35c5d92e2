import numpy as np

from flowpas.blocks.sources import BitSource
from flowpas.testing import check_block


def test_channels_are_balanced_and_independent():
    bits = check_block(BitSource(channels=3))
    deviation = 1 / np.sqrt(bits.shape[-1])
    assert np.all(abs(bits.mean(axis=-1) - 0.5) < 2 * deviation)
    assert np.all(abs(np.corrcoef(bits) - np.eye(3)) < 4 * deviation)
