"""Whatever a file holds, the reader gives finite samples or one line of InputError."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

import simid
from tests.data.logs.samples import (
    MODEL,
    TEXT,
    VALUES,
    T,
    assert_holds,
    read,
    refusal,
    signals,
    stamped,
)
from tests.data.logs.test_containers import FIELDS, PACKED, dataflash
from tests.data.logs.test_formats import PX4, PX4_COLUMNS

TEXTS = [
    TEXT,
    TEXT.replace(",", ";").replace(".", ","),
    "# run 3\n" + TEXT.replace(",", " ").replace("q\n", "q\ns - deg deg/s\n"),
    "\n".join(stamped(f"31/01/2024 23:59:{59 + t:05.2f}" for t in T)),
    "\n".join(stamped(1_700_000_000_000 + 20 * np.arange(40), '"Time [ms]"')),
    TEXT[:75],
]
SCRAPS = [
    *"\n\r\t ,;.:|\"'#%-+()[]°\0\ufeff²٣eE09",
    *("nan", "inf", "1e308", "1e-320", "9" * 30, "\n\n", ",,,", "t", "deg", "PM", "+25:", "0.00"),
]


def check(path, **log):
    try:
        result = simid.read_log(path, MODEL, **log)
    except simid.InputError as error:
        assert "\n" not in str(error)
        assert len(str(error)) < 1600
        return
    for manoeuvre in result.manoeuvres:
        assert 0 < manoeuvre.dt < np.inf
        assert len(manoeuvre.u) > 1
        assert np.isfinite(signals(manoeuvre)).all()


def mutated(original, scraps, rng):
    for _ in range(rng.integers(1, 6)):
        at = int(rng.integers(len(original) + 1) * rng.choice([0.05, 1]))
        scrap = scraps[rng.integers(len(scraps))]
        original = original[:at] + scrap + original[at + rng.choice([0, 1, len(scrap), 30]) :]
    return original


@pytest.mark.parametrize("seed", range(len(TEXTS)))
def test_damaged_text(tmp_path, seed, trials=60):
    rng = np.random.default_rng(seed)
    for _ in range(trials):
        (tmp_path / "log").write_bytes(mutated(TEXTS[seed % len(TEXTS)], SCRAPS, rng).encode())
        check(tmp_path / "log")


def matlab():
    file = io.BytesIO()
    savemat(file, {"t": T, "de": T, "air": {"alpha": T, "q": T}})
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "log"), [(matlab(), {}), (PX4, PX4_COLUMNS)], ids=["mat", "ulg"]
)
def test_damaged_binary_files(tmp_path, content, log, trials=100):
    rng = np.random.default_rng(0)
    scraps = [bytes([byte]) for byte in (*range(20), 127, 128, 255)] + [b"\xff" * 4]
    for _ in range(trials):
        (tmp_path / "log").write_bytes(mutated(content, scraps, rng))
        check(tmp_path / "log", **log)


@pytest.mark.parametrize("kind", ["gzip", "xz", "zip", "workbook", "parquet", "bin", "log"])
def test_damaged_containers(tmp_path, kind, trials=40):
    content, log = (PACKED[kind](), {}) if kind in PACKED else (dataflash(kind == "log"), FIELDS)
    test_damaged_binary_files(tmp_path, content, log, trials)


STAMPS = st.floats() | st.integers(0, 30).map(lambda k: k / 50)


@settings(max_examples=200)
@given(st.lists(st.tuples(STAMPS, st.floats(-9, 9) | st.just(np.nan)), max_size=30))
def test_any_stamps(rows):
    t, values = np.reshape(rows, (-1, 2)).T
    check({"t": t, "de": values, "alpha": values[::-1], "q": np.ones(len(t))})


@settings(max_examples=80)
@given(
    separator=st.sampled_from([";", "\t", "|", " ", "; ", ","]),
    decimal=st.sampled_from(".,"),
    quote=st.sampled_from(["", '"']),
    order=st.permutations(range(4)),
    title=st.sampled_from(["", "Flight 7\n", "# a, b; c\n\n", "Date: 2024-01-02 10:00:00\n"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
)
def test_any_mix_of_ordinary_forms(
    tmp_path, separator, decimal, quote, order, title, end, encoding
):
    quote = '"' if separator == decimal else quote
    rows = [line.split(",") for line in TEXT.splitlines()]
    lines = [
        separator.join(quote + row[i].replace(".", decimal) + quote for i in order) for row in rows
    ]
    text = (title + "\n".join(lines)).replace("\n", end)
    assert_holds(read(tmp_path, text.encode(encoding)), VALUES)


def test_a_wrong_type_code_that_crashes_scipy_is_refused(tmp_path):
    content = bytearray(matlab())
    content[176] = 0
    (tmp_path / "log.mat").write_bytes(content)
    with pytest.raises(simid.InputError, match="damaged"):
        simid.read_log(tmp_path / "log.mat", MODEL)


@pytest.mark.parametrize(
    "content",
    [
        "# only a remark\n",
        TEXT + "x" + " " * 900_000 + ",1,2,3,4\n",
        TEXT + ',"a"' * 20_000 + 'x"\n',
        TEXT + "1:" * 400_000 + ",1,2,3\n",
        TEXT.replace("q", "\x1b[2J\x0b"),
    ],
    ids=["remark", "spaces", "quotes", "colons", "control characters"],
)
def test_files_that_once_crashed_or_hung_are_refused(tmp_path, content):
    assert refusal(tmp_path, content).isprintable()
