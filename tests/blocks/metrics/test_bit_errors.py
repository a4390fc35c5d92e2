import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flowpas import BitsType, GraphError
from flowpas.blocks.metrics import BitErrors
from flowpas.blocks.metrics.frame_tally import FrameTally
from flowpas.testing import check_block, run_block


@pytest.mark.parametrize("jig", [run_block, pytest.param(check_block, marks=pytest.mark.wide)])
def test_plain_bits_are_compared_one_by_one(jig):
    rng = np.random.default_rng(0)
    sent = rng.integers(0, 2, (2, 5000), np.uint8)
    flips = rng.random(sent.shape) < 0.1
    metrics = jig(BitErrors(), {"bits": sent ^ flips, "sent": sent})
    assert (metrics["bits"], metrics["bit_errors"]) == (10_000, flips.sum())
    assert metrics["ber_ci95"] == pytest.approx(1.96 * np.sqrt(0.09 / 10_000), rel=0.4)


def test_channels_that_do_not_match_are_refused():
    with pytest.raises(GraphError, match="but 3 on `sent`"):
        check_block(
            BitErrors(),
            {"bits": np.zeros((2, 9), np.uint8), "sent": np.zeros((3, 9), np.uint8)},
            {"bits": BitsType(channels=2), "sent": BitsType(channels=3)},
        )


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 3)), min_size=1, max_size=8))
def test_the_fewest_frames_that_explain_the_faults_are_wrong(faults):
    spans = [(first, min(first + more, 7)) for first, more in faults]
    tally = FrameTally(1, range(8))
    tally.add_faults(np.zeros(len(spans), int), *np.transpose(spans))
    tally.close(4)
    tally.close(8)
    fewest = min(
        subset.bit_count()
        for subset in range(256)
        if all(any(subset >> frame & 1 for frame in range(a, b + 1)) for a, b in spans)
    )
    totals = tally.sums.totals()
    assert (totals["frame_errors"], totals["frames"]) == (fewest, 8)
