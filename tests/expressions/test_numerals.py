"""No number is misread: it is read as meant, or refused with the likely reading."""

import contextlib
import json
import re
import warnings
from decimal import Decimal

import pytest
from helpers import LOGISTIC, logistic, model, write_yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import ecoepi
from ecoepi.expressions.parse import parse_number
from ecoepi.expressions.tree import ExpressionError, evaluate
from ecoepi.model.reader.load import model_warnings, restore_model
from ecoepi.study.study_file import load_project

RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
WIDE = str.maketrans("-0123456789", "－０１２３４５６７８９")
minuses = st.sampled_from(["-", "−", "–", "—", "‐", "‑", "‒", "\u00ad", "⁻", "－"])


def load(tmp_path, **sections):
    return ecoepi.load_model(write_yaml(tmp_path / "m.yaml", LOGISTIC | sections))


@st.composite
def written_numbers(draw):
    """A text, and the value that its writer meant."""
    whole, fraction = draw(st.integers(0, 9)), draw(st.sampled_from(["", "5", "05", "25", "125"]))
    whole = whole or int(not fraction)
    point = draw(st.sampled_from([".", ".", ",", "·", "⋅", ":", "'", "٫", " . "]))
    mantissa = f"{whole}{point}{fraction}" if fraction else str(whole)
    value = Decimal(f"{whole}.{fraction}")
    power, minus = draw(st.integers(-15, 15).filter(bool)), draw(minuses)
    exponent = str(power).replace("-", minus)
    times = draw(st.sampled_from(["×", " × ", "·", " · ", "*", "x", " x ", "∗", "⋅"]))
    ten = draw(
        st.sampled_from(
            [
                *(f"10{exponent}", f"10^{exponent}", f"10^{{{exponent}}}", f"10**({exponent})"),
                *(f"10 {exponent}", f"10{str(power).translate(RAISED)}", f"10<sup>{power}</sup>"),
                *(f"10{minus if power < 0 else ''}{str(abs(power)).translate(RAISED)}",),
                *(f"10{power}".translate(WIDE), f"10{minus} {-power}" if power < 0 else "10^?"),
            ]
        )
    )
    scaled = value.scaleb(power)
    choices = [
        (mantissa, value),
        (f"{mantissa}%", value / 100),
        (f"{mantissa}{times}{ten}", scaled),
        (f"{mantissa}{draw(st.sampled_from('eED'))}{exponent}", scaled),
        (f"{mantissa}E{power:+03d}", scaled),
        (f"{whole or 1}{draw(st.sampled_from(', _’'))}000", (whole or 1) * 1000),
    ]
    # Without its superscript or a factor before it, 10^6 is 106 and nothing can tell.
    choices += [(ten, Decimal(1).scaleb(power))] * (power < 0)
    text, value = draw(st.sampled_from(choices))
    return (minus + text, -value) if draw(st.booleans()) else (text, value)


def test_a_number_as_papers_and_spreadsheets_write_it_is_read_right_or_refused():
    are_read = []

    @settings(derandomize=True, max_examples=3000, deadline=None)
    @given(written_numbers())
    def read(written):
        text, value = written
        try:
            assert parse_number(text) == pytest.approx(float(value), rel=1e-14, abs=0)
            are_read.append(True)
        except ExpressionError:
            are_read.append(False)

    read()
    assert sum(are_read) > len(are_read) / 5  # most of the forms are ambiguous


@settings(derandomize=True, max_examples=500, deadline=None)
@given(
    st.lists(
        st.sampled_from(
            ["0", "1e-4", "10^-3", "2×10⁻³", "0.01", "1/14", ".1", "1/7", "2", "10", "365"]
        ),
        min_size=2,
        max_size=2,
        unique=True,
    ),
    minuses | st.sampled_from(["--", "~", "to", "..", "…"]),
    st.sampled_from(["{}{}{}", "{} {} {}", "({}{}{})", "1/({}{}{})", "({}{}{})×10⁻³"]),
)
def test_a_range_is_never_taken_for_one_value(ends, dash, form):
    low, high = sorted(ends, key=parse_number)
    with pytest.raises(ExpressionError):
        parse_number(form.format(low, dash, high))


@settings(derandomize=True, max_examples=2000, deadline=None)
@given(st.lists(st.sampled_from([*"0125.e+-−*×·/^(){}[],: ²⁻½%~x٣", "10", "10^"]), max_size=12))
def test_any_value_gives_a_number_or_an_expression_error(parts):
    with contextlib.suppress(ExpressionError):
        assert isinstance(parse_number("".join(parts)), float)


@pytest.mark.parametrize(
    ("text", "offer"),
    [
        ("2×10−3", "Write 2e-3"),
        ("2 × 10 − 3", "Write 2e-3"),
        ("2.5*10-3", "Write 2.5e-3"),
        ("2x10-3", "Write 2e-3"),
        ("10−6", "Write 1e-6"),
        ("10-12", "Write 1e-12"),
        ("10⁻6", "Write 1e-6"),
        ("1.5×106", "Write 1.5e6"),
        ("1 − 10−6", "Write 1e-6"),
        ("365−1", "Write 365^-1"),
        ("(70×365)−1", "Write (70*365)^-1"),
        ("1/70×365", "1/(70*365)"),
        ("0·5", "Write 0.5"),
        ("0:25", "Write 0.25"),
        ("0.1-0.5", "{from: 0.1, to: 0.5,"),
        ("0.1--0.5", "{from: 0.1, to: 0.5,"),
        ("-1 to 1", "{from: -1, to: 1,"),
        ("2–5×10⁻³", "{from: 0.002, to: 0.005,"),
        ("2024-01-02", "a date"),
        ("1/2/2024", "a date"),
        ("1,000", "Write 1000, or 1.000 if"),
        ("1 000 000", "Write 1000000."),
        ("1 1/2", "Write 1 + 1/2"),
        ("1¹⁄₂", "raised or lowered"),
        ("5%", "Write 0.05"),
        ("10-20", "or sweep it as {from: 10, to: 20,"),
        ("1,500.5", "Write 1500.5."),
        ("2.0×10 3", "Write 2.0e3"),
        ("2×10(-3)", "Write 2e-3"),
        ("2×10ˉ3", "Write 2e-3"),
        ("0.5 ± 0.1", "its error. Write 0.5,"),
        ("٣", "the digits 0 to 9"),
        ("1e-400", "too small"),
    ],
)
def test_a_refusal_offers_the_likely_reading(text, offer):
    with pytest.raises(ExpressionError, match=re.escape(offer)):
        parse_number(text)


@pytest.mark.parametrize(
    "text",
    """1 - 0.3; 1-0.3; 1/365; 1/70/365; 1/(70*365); 1/70*365; 1-1/365; 1-1/2; 1-1e-3; 1-2*10**-3
    10 - 6; 10-0.5; 2*10 - 3; 2*100; 3*1024; 110-3; 0.10-0.03; 2**10-1; 1-0.6-0.7; -0.5 + 0.1
    1e-10-1e-11; 2*10**3; 1.000; 100/10-1""".replace("\n", ";").split(";"),
)
def test_plain_arithmetic_means_what_it_does_in_python(text):
    assert parse_number(text) == pytest.approx(eval(text), rel=1e-15)


@pytest.mark.parametrize(
    ("text", "value"),
    [("1−0.3", 0.7), ("2·10⁻³", 0.002), ("70 · 365", 25550), ("1⅕", 1.2), ("1/⅕", 5), ("2 ½", 2.5)],
)
def test_typeset_arithmetic_is_read_as_meant(text, value):
    assert parse_number(text) == pytest.approx(value, rel=1e-15)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("set: {m: 2×10−3}", "set.m: .*Write 2e-3"),
        ("extinction_threshold: 10−6", "extinction_threshold: .*Write 1e-6"),
        ("sweep: {m: 0.1-0.5}", "sweep.m.*a range"),
        ("paths: 2×103", "paths: .*Write 2e3"),
        ("dt: 1e\u00ad3", "dt: .*invisible hyphen"),
    ],
)
def test_a_study_file_is_checked_too(tmp_path, keys, words):
    text = f"studies:\n  s:\n    model: fear_cooperation\n    {keys}\n"
    (tmp_path / "s.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(ecoepi.InputError, match=f"s.yaml:4: .*{words}"):
        load_project(tmp_path / "s.yaml")


@pytest.mark.parametrize(
    "sections",
    [
        {"equations": {"dx": "x*(r - 2×10−3*x)*dt"}},
        {"equations": {"dx": "x*(r - 10−3*x)*dt"}},
        {"equations": {"dx": "x*(r - 0·5*x)*dt"}},
        {"definitions": {"f": "x/(1.5×106)"}},
        {"thresholds": {"R": "r/(10-3)"}},
        {"requires": ["r > 10-6"]},
        {"theorems": {"t": {"then": "time_average(x) < 10−6"}}},
        {"scenarios": {"s": {"r": "10−6"}}},
    ],
    ids=str,
)
def test_every_formula_is_checked(tmp_path, sections):
    with pytest.raises(ecoepi.InputError, match=r"superscript|may be a decimal"):
        load(tmp_path, **sections)


@pytest.mark.parametrize(
    "drift",
    ["10 - 2*x", "10 − 2·x", "x/10-1", "x^10−1", "1-10*x", "0.1-0.5*x", "r*x^2·2", "2e-3·5"],
)
def test_ordinary_formulas_pass_without_a_word(tmp_path, drift):
    assert not model_warnings(load(tmp_path, equations={"dx": f"({drift})*dt"}))


def test_a_subtraction_that_may_be_a_power_of_ten_gets_a_warning(tmp_path):
    with pytest.warns(ecoepi.ResultWarning, match="write 1e-2"):
        load(tmp_path, equations={"dx": "(10-2*x)*dt"})


def test_a_stored_model_keeps_the_reading_that_its_results_have():
    stored = restore_model("m", json.loads(json.dumps(LOGISTIC | {"thresholds": {"R": "2×10−3"}})))
    assert evaluate(stored.thresholds["R"], {}) == 17


@pytest.mark.parametrize(
    ("equations", "words"),
    [
        (
            {"dN": "-dW", "dW": "N*dt"},
            "dW is read as a Brownian increment, and has nothing to do with W",
        ),
        ({"dN": "-N*dt - dWN", "dW": "N*dt"}, "write d*W*N"),
        ({"dS": "S*dB1", "dI": "I*dB_1"}, "dB1 and dB_1 are read as two"),
        ({"dS": "S*dB01", "dI": "I*dB1"}, "dB01 and dB1 are read as two"),
        ({"dS": "S*dB1", "dI": "d*dB1I"}, "write I*dB1"),
        ({"dI": "d*dBI"}, "write I*dB"),
        ({"dI": "I*dB_2dt"}, "write dt*dB_2"),
        ({"dS": "S*dBS", "dI": "I*dBI"}, None),
        ({"dS": "S*dB_S", "dI": "I*dW_I"}, None),
        ({"dS": "S*dW1", "dI": "I*dW10"}, None),
    ],
    ids=str,
)
def test_a_noise_that_could_be_meant_in_two_ways_gets_a_warning(equations, words):
    species = {key[1:]: 1 for key in equations}
    doubts = model(species=species, parameters={"d": 1}, equations=equations).ambiguities
    assert [words in doubt for doubt in doubts] == [True] * bool(words)


def test_pi_beside_a_parameter_called_π_gets_a_warning(tmp_path):
    with pytest.warns(ecoepi.ResultWarning, match="not as this model's π"):
        load(tmp_path, parameters={"π": 5}, equations={"dx": "(π - pi*x)*dt"})


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({"set": {"x": 1e-9}}, True),
        ({"sweep": {"x": [0, 1e-9, 1]}}, True),
        ({"sweep": {"start": {"values": [1e-9], "sets": ["x"]}}}, True),
        ({"set": {"x": 1e-9}, "sweep": {"x": [0, 1]}}, False),
        ({"set": {"x": 1e-9}, "extinction_threshold": 1e-12}, False),
    ],
    ids=str,
)
def test_a_start_below_the_extinction_threshold_gets_a_warning(keys, warned):
    with warnings.catch_warnings(record=True, action="always") as caught:
        ecoepi.simulate(logistic(), paths=2, t_end=1, invasion=False, step_check=0, **keys)
    assert ["where x starts below" in str(warning.message) for warning in caught] == [True] * warned
