import pytest

import flowpas
from flowpas.blocks.metrics import achievable_rate, effective_snr


@pytest.mark.parametrize(
    "comb", [pytest.param({}, marks=pytest.mark.wide), {"channels": 3, "rx.channel": 2}]
)
def test_captured_arrays_score_as_the_sinks_do(comb):
    graph = flowpas.load("setup2", set={"symbols": 3000, "fiber.gamma": 0, "flip.bits": 0} | comb)
    graph.add("kept", "capture", transients=False).connect("rx -> kept", "signs -> kept.sent")
    graph.add("whole", "capture").connect("rx -> whole")
    result = graph.run(threads=1)
    received, sent = result.arrays["kept"]["data"], result.arrays["kept"]["sent"]
    constellation = graph.check().nodes["signs"]["block"].context.outputs["out"].constellation
    assert received.shape == sent.shape == (1, 2, 3000)
    assert effective_snr(received, sent) == pytest.approx(result.metrics["snr"]["snr_db"], abs=1e-9)
    air = achievable_rate(received, sent, constellation)
    assert air == pytest.approx(result.metrics["air"]["air"], abs=1e-6)
    assert list(result.arrays["whole"]) == ["data"]
    assert (result.arrays["whole"]["data"] != received).any()


def test_sent_goes_only_beside_symbols():
    graph = flowpas.load("setup2").add("kept", "capture")
    with pytest.raises(flowpas.GraphError, match="only beside symbols"):
        graph.connect("pulse -> kept", "signs -> kept.sent").check()
