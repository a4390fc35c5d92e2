"""QPSK from bits to bits: its data are all in the signs."""

import numpy as np
import pytest

import flowpas
from flowpas import GraphError

QPSK = {
    "blocks": {
        "bits": {"type": "bit_source"},
        "sign_bits": {"type": "bit_source"},
        "shaper": {"type": "uniform", "qam": 4},
        "mapper": {"type": "mapper", "dims": 1, "polarizations": 2},
        "signs": {"type": "fec_signs", "code_rate": "1/2"},
        "noise": {"type": "awgn", "snr": 2},
        **{name: name for name in ("demapper", "unmapper", "deshaper", "air")},
        "decoder": "fec_decoder",
        "errors": "bit_errors",
    },
    "connect": [
        "bits -> shaper -> mapper -> signs -> noise -> demapper -> decoder",
        "decoder -> unmapper -> deshaper -> errors",
        "sign_bits -> signs.bits, errors.sent_signs",
        "bits -> errors.sent",
        "decoder.signs -> errors.signs",
        "noise -> air",
        "signs -> air.sent",
    ],
}


def run(changes, **options):
    return flowpas.load(QPSK, set=changes).run(threads=1, **options)


@pytest.mark.parametrize("parity", ["own", "later"])
def test_qpsk_decodes_above_the_rate_of_its_code(parity):
    figures = run({"symbols": 30_000, "signs.parity": parity}).metrics
    assert (figures["errors"]["bits"], figures["errors"]["bit_errors"]) == (2 * 32_400, 0)
    assert figures["errors"]["net_rate"] == 1 < figures["air"]["air"] < 1.4


@pytest.mark.wide
def test_qpsk_fails_below_the_rate_of_its_code_alike_for_any_chunk():
    changes = {"symbols": 60_000, "noise.snr": -1, "decoder.iterations": 2}
    errors = run(changes).metrics["errors"]
    assert errors["frame_errors"] == errors["frames"] == 4
    assert 0.05 < errors["ber"] < 0.25
    assert run(changes, chunk=777).metrics["errors"] == errors


@pytest.mark.parametrize("count", [1, 32_400, 40_001])
def test_a_file_comes_back_to_its_last_bit(count):
    data = np.random.default_rng(count).integers(0, 2, count)
    result = run(
        {
            "sign_bits": {"type": "load_bits", "data": data},
            "back": {"type": "capture"},
            "connect": "decoder.signs -> back",
            "air": None,
        }
    )
    assert np.array_equal(result.arrays["back"]["data"][0], data)
    assert (result.metrics["errors"]["bits"], result.metrics["errors"]["bit_errors"]) == (count, 0)


@pytest.mark.filterwarnings("ignore:shaper is now uniform")
def test_the_shipped_link_takes_qpsk():
    changes = {"shaper.type": "uniform", "shaper.qam": "QPSK", "signs.code_rate": "3/4"}
    changes |= {"symbols": 10_000, "fiber.steps": 2, "launch.power": 4}
    errors = flowpas.load("end_to_end", set=changes).run(threads=1).metrics["errors"]
    assert (errors["bits"], errors["bit_errors"]) == (48_600, 0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"bits": {"type": "load_bits", "data": np.ones(100)}}, "only in its signs"),
        ({"signs.scramble": True}, "QPSK"),
        ({"shaper": {"type": "ideal", "qam": 4, "rate": 0.5}}, "qam must be 16"),
    ],
)
def test_what_qpsk_cannot_do_is_refused(changes, cause):
    with pytest.raises(GraphError, match=cause):
        flowpas.load(QPSK, set=changes).check()
