"""A unit that a log states is converted, remarked on or refused, and never passed over."""

import math

import pytest

from simid.data.logs.units import conversion
from tests.data.logs.samples import (
    HEADER,
    ROWS,
    TEXT,
    VALUES,
    assert_holds,
    model,
    noted,
    read,
    refusal,
)

DEGREE = math.pi / 180
CONVERTED = VALUES * [1, DEGREE, DEGREE]


@pytest.mark.parametrize(
    "top",
    [
        "t (s),de (rad),alpha (deg),q (deg/s)",
        "t[s],de[-],alpha[°],q[°/s]",
        "Time/s,de,Alpha / deg,q / (deg/sec)",
        "t_s,de_rad,alpha_deg,q_deg_s",
        "t,de,alphaDeg,q_dps",
        't,de,"alpha, degrees",q in deg per s',
        "t,de,alpha （º）,q {deg s^-1}",
        't,de,"alpha\n(deg)",q_degps',
        f"{HEADER}\ns,rad,deg,deg/s",
        f"{HEADER}\n[s],[-],[deg],[deg/s]",
        f"{HEADER}\n,,DEG,DEG/S",
        f"{HEADER}\n(s),(1),(°),(°/s)",
        f"{HEADER}\n# units: s,rad,deg,deg/s",
        f"{HEADER}\nTime,Elevator,Vane,Gyro\n\ns,,deg,deg/s",
        f"s,rad,deg,deg/s\n{HEADER}",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_degrees_in_a_header_or_a_row_of_units_become_radians(tmp_path, top, encoding):
    log = read(tmp_path, "\n".join([top, *ROWS]).encode(encoding))
    assert_holds(log, CONVERTED)
    assert noted(log, "alpha: converted from")


@pytest.mark.parametrize(
    "top", ["t (s) de alpha (deg) q [deg/s]", "t de alpha q\n[s] [-] [deg] [deg/s]"]
)
def test_units_between_spaces(tmp_path, top):
    assert_holds(read(tmp_path, [top, *(row.replace(",", " ") for row in ROWS)]), CONVERTED)


def test_a_row_of_units_without_a_header(tmp_path):
    log = read(tmp_path, ["s,rad,deg,deg/s", *ROWS], time=1, de=2, alpha=3, q=4)
    assert_holds(log, CONVERTED)


def test_a_degree_sign_in_a_code_page(tmp_path):
    text = "\n".join(["t,de,alpha (°),q (°/s)", *ROWS])
    assert_holds(read(tmp_path, text.encode("cp1252")), CONVERTED)
    assert "log.encoding" in refusal(tmp_path, text.encode("cp437"))
    assert_holds(read(tmp_path, text.encode("cp437"), encoding="cp437"), CONVERTED)


def test_the_log_table_gives_units_scale_and_offset(tmp_path):
    log = read(tmp_path, TEXT, alpha={"unit": "deg"}, de={"scale": -2, "offset": 1})
    assert_holds(log, VALUES * [-2, DEGREE, 1] + [1, 0, 0])


def test_the_log_table_overrules_the_file_with_a_note(tmp_path):
    log = read(tmp_path, TEXT.replace("alpha", "alpha (deg)"), alpha={"unit": "none"})
    assert_holds(log)
    assert noted(log, "the log says 'deg'")


def test_the_models_own_units_are_the_target(tmp_path):
    using = model(units={"alpha": "deg", "q": "deg/s", "de": "ft/s"})
    log = read(tmp_path, ["t,de (m/s),alpha (deg),q (rad/s)", *ROWS], using)
    assert_holds(log, VALUES * [1 / 0.3048, 1, 1 / DEGREE])


def test_a_subscript_is_not_a_unit(tmp_path):
    log = read(tmp_path, ["t,delta_s,alpha,q", "s,deg,-,-", *ROWS], model(inputs=["delta_s"]))
    assert_holds(log, VALUES * [DEGREE, 1, 1])


def test_a_signal_named_for_degrees_stays_in_degrees(tmp_path):
    log = read(tmp_path, TEXT.replace("de", "de_deg"), model(inputs=["de_deg"]))
    assert_holds(log)


@pytest.mark.parametrize(
    ("top", "note"),
    [
        ("t,de (counts),alpha,q", "de: marked 'counts'"),
        ("t,de (kt),alpha,q", "de: marked 'kt'"),
        (f"{HEADER}\ns,PWM,volts,counts", "de: marked 'PWM'"),
        (f"# all angles in degrees\n{HEADER}", "speaks of degrees"),
    ],
)
def test_a_unit_that_is_not_converted_is_remarked_on(tmp_path, top, note):
    log = read(tmp_path, [top, *ROWS])
    assert_holds(log)
    assert noted(log, note)


@pytest.mark.parametrize(
    ("top", "log", "cause"),
    [
        ("t,de,alpha (Grad),q", {}, "the unit 'Grad' is unknown"),
        ("t,de,a_deg_raw,q", {"alpha": "a_deg_raw"}, "seems to be in degrees"),
        ("t,de,alpha (rad),q\ns,-,deg,-", {}, "in the row of units"),
        ("t,de,alpha (deg),q", {"alpha": {"scale": 0.01745}}, "on top of converting"),
        (HEADER, {"de": {"unit": "kt"}}, "model.units"),
        (HEADER, {"de": {"unit": "dgr"}}, "'dgr'"),
        ("t (ft),de,alpha,q", {}, "no unit of time"),
    ],
)
def test_doubtful_units_are_refused(tmp_path, top, log, cause):
    assert cause in refusal(tmp_path, [top, *ROWS], **log)


def test_units_of_different_kinds_are_refused(tmp_path):
    using = model(units={"q": "rad/s"})
    assert "cannot be converted" in refusal(tmp_path, TEXT.replace("q", "q (deg)"), using)


@pytest.mark.parametrize(
    ("found", "wanted", "factor"),
    [
        ("g", "m/s²", 9.80665),
        ("G", "ft/s^2", 32.17405),
        ("kt", "fps", 1.687810),
        ("km/h", "m s-1", 0.2777778),
        ("mps2", "m/s/s", 1),
        ("rpm", "deg/s", 6),
        ("lbf", "N", 4.448222),
        ("psf", "Pa", 47.88026),
        ("deg/s²", None, 0.01745329),
        ("%", "1/1", 0.01),
    ],
)
def test_factors(found, wanted, factor):
    assert conversion(found, wanted) == pytest.approx(factor, rel=1e-6)
