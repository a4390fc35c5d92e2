"""The paper's two chains, end to end."""

import math

import pytest

import flowpas

pytestmark = pytest.mark.filterwarnings("ignore:.*which drops")

EDI = {"selector.metric": "edi"}
XPM = {"selector.metric": {"type": "lsas", "xpm_channels": 1}}
LONG_HAUL = {"fiber.spans": 20, "fiber.span_length": 80}
TWO_THIRDS = {"signs.code_rate": "2/3"}
KEYS = ["channels", "shaper.type", "shaper.length", "flip.bits", "mapper.dims"]
KEYS += ["mapper.polarizations", "launch.power"]
# An independent model's results: the graph, the values of KEYS, other changes, SNR, AIR and Q.
CASES = [
    ("setup1", 11, "ccdm", 108, 0, 1, 1, -3, {}, 16.85, 5.256, 4.01),
    ("setup1", 11, "ccdm", 108, 2, 1, 1, -3, {}, 17.05, 5.276, 4.04),
    ("setup1", 11, "ccdm", 900, 0, 1, 1, -3.5, {}, 16.45, 5.419, 4.38),
    ("setup1", 11, "ccdm", 900, 2, 1, 1, -3.5, EDI, 16.72, 5.498, 4.53),
    ("setup1", 11, "ccdm", 900, 2, 1, 1, -3.5, {}, 16.76, 5.511, 4.55),
    ("setup1", 11, "ccdm", 900, 2, 1, 1, -3.5, XPM, 16.76, 5.511, 4.54),
    ("setup1", 11, "ccdm", 180, 0, 1, 2, -1, {}, 16.07, 5.121, 3.76),
    ("setup1", 11, "ccdm", 180, 2, 1, 2, -1, {}, 16.25, 5.158, 3.83),
    ("setup1", 11, "ccdm", 900, 0, 4, 2, -1.5, {}, 15.95, 5.257, 4.03),
    ("setup1", 11, "ccdm", 900, 4, 4, 2, -1.5, {}, 16.09, 5.296, 4.1),
    ("setup2", 1, "ess", 108, 0, 2, 2, 3, LONG_HAUL, 16.7, 4.875, 8.22),
    ("setup2", 1, "kess", 108, 0, 2, 2, 3, LONG_HAUL, 16.63, 4.853, 8.0),
    ("setup2", 1, "ess", 108, 2, 2, 2, 3, LONG_HAUL, 16.84, 4.884, 8.28),
    ("setup2", 1, "kess", 108, 2, 2, 2, 3, LONG_HAUL, 16.79, 4.863, 8.07),
    ("setup2", 1, "ess", 108, 0, 4, 2, 11, {}, 14.41, 4.521, 6.43),
    ("setup2", 1, "kess", 108, 0, 4, 2, 11, {}, 14.84, 4.585, 6.57),
    ("setup2", 1, "uniform", None, 0, 4, 2, 11, TWO_THIRDS, 15.03, 4.69, 3.74),
    ("setup2", 1, "ess", 108, 4, 4, 2, 11, {}, 15.36, 4.689, 6.96),
    ("setup2", 1, "kess", 108, 4, 4, 2, 11, {}, 15.44, 4.681, 6.91),
    ("setup2", 11, "ess", 108, 0, 4, 2, 9, {}, 13.16, 4.276, 5.4),
    ("setup2", 11, "kess", 108, 0, 4, 2, 9, {}, 13.42, 4.304, 5.44),
    ("setup2", 11, "uniform", None, 0, 4, 2, 9, TWO_THIRDS, 13.4, 4.206, 2.57),
    ("setup2", 11, "ess", 108, 4, 4, 2, 9, {}, 13.81, 4.394, 5.71),
    ("setup2", 11, "kess", 108, 4, 4, 2, 9, {}, 13.86, 4.371, 5.64),
]
# In dB and in bit. Both sides are Monte Carlo estimates.
TOLERANCES = {"full_field": (0.08, 0.03), "coupled_bands": (0.12, 0.04), "focused": (0.12, 0.04)}


def reference_case(row):
    graph, *values, others, snr, air, q = row
    changes = {key: value for key, value in zip(KEYS, values, strict=True) if value is not None}
    is_wdm = changes["channels"] > 1
    changes |= {**others, "symbols": 131_072 if is_wdm else 524_288}
    label = "-".join(map(str, [graph, *values, *others.values()]))
    if is_wdm:
        marks = [pytest.mark.slow]
    else:
        marks = [] if changes["shaper.type"] == "ess" and not others else [pytest.mark.wide]
    return pytest.param(graph, changes, snr, air, q, id=label, marks=marks)


@pytest.mark.parametrize(("graph", "changes", "snr", "air", "q"), [*map(reference_case, CASES)])
def test_results_agree_with_an_independent_model(graph, changes, snr, air, q):
    result = flowpas.load(graph, set=changes).run()
    decibels, bits = TOLERANCES[result.blocks["fiber"]["solver"]]
    snr_error = result.metrics["snr"]["snr_db"] - snr
    air_error = result.metrics["air"]["air"] - air
    q_error = result.metrics["ber"]["q_db"] - q
    print(f"SNR {snr_error:+.3f} dB, AIR {air_error:+.3f} bit, Q {q_error:+.3f} dB")
    assert abs(snr_error) <= decibels
    assert abs(air_error) <= bits
    assert abs(q_error) <= decibels


@pytest.mark.wide
@pytest.mark.parametrize(
    ("graph", "changes", "amplifiers", "gain_db", "noise_figure", "baud", "dbm", "polarizations"),
    [
        ("setup1", {"channels": 3}, 20, 16, 6, 32e9, -3.5, 1),
        ("setup2", {}, 1, 41, 5, 50e9, 11, 2),
    ],
)
def test_without_kerr_the_snr_is_the_ase_formula(
    graph, changes, amplifiers, gain_db, noise_figure, baud, dbm, polarizations
):
    photon = 6.62607015e-34 * 299792458 / 1550e-9
    noise = amplifiers * (10 ** ((gain_db + noise_figure) / 10) - 1) * photon / 2 * baud
    expected = dbm - 10 * math.log10(polarizations * noise / 1e-3)
    metrics = flowpas.load(graph, set={**changes, "fiber.gamma": 0}).run().metrics
    assert metrics["snr"]["snr_db"] == pytest.approx(expected, abs=0.05)


@pytest.mark.wide
@pytest.mark.parametrize(
    ("graph", "changes"),
    [
        ("setup1", {"channels": 3, "fiber.spans": 2, "selector.metric.xpm_channels": 1}),
        ("setup2", {"flip.bits": 2}),
    ],
)
def test_chunk_and_threads_change_no_result(graph, changes):
    loaded = flowpas.load(graph, set={**changes, "symbols": 9000})
    expected = loaded.run().metrics
    assert expected["snr"]["symbols"] == 9000
    for chunk, threads in [(97, 1), (5000, 3)]:
        assert loaded.run(chunk=chunk, threads=threads).metrics == expected


def test_flip_and_selector_can_be_left_out():
    kept = flowpas.load("setup2", set={"symbols": 5000})
    left_out = (
        kept.copy().remove("flip").remove("selector").connect("bits -> shaper", "mapper -> signs")
    )
    assert left_out.run().metrics == kept.run().metrics


def test_the_quickstart_shows_the_gain_of_selection():
    metrics = flowpas.load("quickstart", set={"symbols": 30_000}).run().metrics
    assert metrics["selected_snr"]["snr_db"] > metrics["plain_snr"]["snr_db"] + 0.6
    assert metrics["selected_air"]["air"] > metrics["plain_air"]["air"] + 0.1
