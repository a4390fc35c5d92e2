import math
from fractions import Fraction
from typing import Literal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flowpas
from flowpas import Component, FlowpasWarning, GraphError, Param
from flowpas.language.equivalents import read_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("80 km", "km", 80),
        ("80km", "km", 80),
        (" 80000 m ", "km", 80),
        ("8e4m", "km", 80),
        ("80 KM", "km", 80),
        ("80", "km", 80),
        ("1.55 µm", "nm", 1550),
        ("1.55 μm", "nm", 1550),
        ("1.55um", "nm", 1550),
        ("−3.5 dbm", "dBm", -3.5),
        ("–3.5\u00a0dBm", "dBm", -3.5),
        ("1 mW", "dBm", 0),
        ("10 mw", "dBm", 10),
        ("1 W", "dBm", 30),
        ("-30 dBW", "dBm", 0),
        ("0 mW", "dBm", -math.inf),
        ("10 dBm", "mW", 10),
        ("32000 MBd", "GBd", 32),
        ("32 gbaud", "GBd", 32),
        ("128 GS/s", "GHz", 128),
        ("0.05 THz", "GHz", 50),
        ("0.0002 dB/m", "dB/km", 0.2),
        ("17 ps/(nm km)", "ps/nm/km", 17),
        ("17 ps/(nm·km)", "ps/nm/km", 17),
        ("17 ps/nm-km", "ps/nm/km", 17),
        ("17e-6 s/m^2", "ps/nm/km", 17),
        ("0.06 ps/nm²/km", "ps/nm^2/km", 0.06),
        ("1.3 1/(W*km)", "/W/km", 1.3),
        ("1.3 W^-1 km^-1", "/W/km", 1.3),
        ("1.3 W⁻¹km⁻¹", "/W/km", 1.3),
        ("1.3e-3 /W/m", "/W/km", 1.3),
    ],
)
def test_quantities_convert_exactly(text, unit, value):
    assert read_quantity(text, unit, "x") == value


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("1 MW", "dBm", "ambiguous"),
        ("50 mHz", "GHz", "ambiguous"),
        ("1,550 nm", "nm", "comma"),
        ("80 GHz", "km", "does not convert"),
        ("3 dB", "dBm", "does not convert"),
        ("3 dBm", "dB", "does not convert"),
        ("-3 mW", "dBm", "negative"),
        ("80 furlongs", "km", "not a known unit"),
        ("far", "km", "not a quantity"),
    ],
)
def test_bad_quantities_name_their_cause(text, unit, cause):
    with pytest.raises(GraphError, match=cause):
        read_quantity(text, unit, "x")


@given(st.text(alphabet="0123456789.e-+_ kmMWdB/^()*µ", max_size=12))
def test_any_text_is_a_number_or_a_clear_error(text):
    try:
        outcome = read_quantity(text, "km", "x")
    except GraphError as error:
        outcome = error.message
    assert isinstance(outcome, float) or outcome.endswith(".")


class Sample(Component):
    baud: float = Param(32, unit="GBd", gt=0, le=10_000)
    rate: Fraction = Param("4/5")
    steps: int | Literal["auto"] = Param("auto", ge=1)
    plain: int = 3


def test_ratios_are_exact():
    assert Sample(rate=2.4).rate == Fraction(12, 5)
    assert Sample(rate=5 / 3).rate == Fraction(5, 3)
    assert Sample(rate=0.1 + 0.2).rate == Fraction(3, 10)
    assert Sample(rate=1.6666667).rate == Fraction("1.6666667")
    assert Sample().rate == Fraction(4, 5)


def test_values_are_taken_as_people_give_them():
    sample = Sample(steps="AUTO", plain=2.43e5, baud=np.float32(16))
    assert (sample.steps, sample.plain, sample.baud) == ("auto", 243_000, 16)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"baud": 32e9}, "bare number is in GBd, so write `32 GBd`"),
        ({"baud": math.nan}, "finite"),
        ({"baud": 10**400}, "must be"),
        ({"steps": 0}, "at least 1"),
        ({"steps": 2.5}, "whole number"),
        ({"steps": True}, "whole number"),
        ({"steps": "atuo"}, "Did you mean 'auto'"),
        ({"rate": "1/0"}, "ratio"),
        ({"rate": "1e999999999"}, "ratio"),
        ({"rate": "2,4"}, "comma"),
        ({"buad": 1}, "Did you mean 'baud'"),
    ],
)
def test_bad_parameters_name_their_cause(params, message):
    with pytest.raises(GraphError, match=message):
        Sample(**params)


@given(st.floats(1e-3, 1e4), st.fractions(0, 10, max_denominator=1000))
def test_parameters_survive_being_written_out(baud, rate):
    written = Sample(baud=baud, rate=rate).to_dict()
    del written["type"]
    assert (Sample(**written).baud, Sample(**written).rate) == (baud, rate)


@pytest.mark.parametrize(
    ("name", "value", "meant"),
    [
        ("gamma", 1.3e-3, "1.3 /W/km"),
        ("gamma", "1.3e-3", "1.3 /W/km"),
        ("loss", 0.2e-3, "0.2 dB/km"),
        ("dispersion", -17e-6, "-17 ps/nm/km"),
    ],
)
def test_a_bare_number_in_si_units_draws_a_warning(name, value, meant):
    graph = flowpas.load("setup2").set({f"fiber.{name}": value})
    with pytest.warns(FlowpasWarning, match=f"fiber {name} is a bare number.*write `{meant}`"):
        graph.check()


@pytest.mark.parametrize("gamma", [0, 0.1, 1.3, "1.3e-3 /W/km", "1.3e-3 /W/m"])
def test_a_usual_number_or_one_with_its_unit_draws_no_warning(gamma, recwarn):
    flowpas.load("setup2").set({"fiber.gamma": gamma}).check()
    assert not recwarn.list
