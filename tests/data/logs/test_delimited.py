"""Delimited text gives the same numbers in every ordinary form, or a refusal with its cause."""

import gzip
import io
import os

import numpy as np
import pytest

import simid
from simid.base import limits
from tests.data.logs.samples import (
    HEADER,
    MODEL,
    ROWS,
    TEXT,
    VALUES,
    T,
    assert_holds,
    noted,
    read,
    refusal,
    signals,
)

LINES = [HEADER, *ROWS]
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")
BY_NUMBER = {"time": 1, "de": 2, "alpha": 3, "q": 4}


def each_cell(pattern, separator=",", text=TEXT, between=","):
    return [separator.join(map(pattern.format, line.split(between))) for line in text.splitlines()]


def saved_by_numpy():
    file = io.StringIO()
    np.savetxt(file, np.column_stack([T, VALUES]), header="t de alpha q")
    return file.getvalue()


FORMS = {
    "plain": TEXT,
    "no last line end": TEXT.rstrip(),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "cr cr lf": TEXT.replace("\n", "\r\r\n"),
    **{
        code: TEXT.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
    "code page": ("Höhe: 300 m\n" + TEXT).encode("cp1252"),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "semicolons": TEXT.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": each_cell('"{}"', ",", EUROPEAN, ";"),
    "excel's separator line": "sep=;\n" + EUROPEAN,
    "fixed width": each_cell("{:>12}", ""),
    "lined up with tabs": [line.replace(",", "\t" * (1 + i % 2)) for i, line in enumerate(LINES)],
    "header lined up with tabs": ["t\t\tde\talpha\tq", *each_cell("{}", "\t")[1:]],
    "fixed width, spaces in names": ["Elapsed time  de  alpha  q", *each_cell("{:>12}", "")[1:]],
    "padded": each_cell(" {} "),
    "quoted": each_cell('"{}"', ", "),
    "upper case": TEXT.upper(),
    "typeset minus": TEXT.replace("-", "\u2212"),
    "fortran exponents": [HEADER, *each_cell("{}D+00", text="\n".join(ROWS))],
    "numpy": saved_by_numpy(),
    "titles": ["Flight 12, run 3,,,", "2024-03-04,,,", "Rate,50,,", ",,,", *LINES],
    "a table above the header": [*(f"Gain {i},1,2,3" for i in range(5)), *LINES],
    "a column T beside the time": ["time,de,alpha,q,T", *(row + ",288" for row in ROWS)],
    "many titles": [*(f"Setting {i},{i}" for i in range(600)), *LINES],
    "comments": ['# a 5" probe, "new', HEADER, "% x", *ROWS[:9], "// 1,2,3,4", *ROWS[9:]],
    "comment after a row": [HEADER, ROWS[0] + " # trimmed, level", *ROWS[1:]],
    "empty rows": ["", HEADER, "", *ROWS[:9], ",,,", "  ", *ROWS[9:], "", ""],
    "descriptions": [HEADER, "Time,Elevator,Angle of attack,Pitch rate", "--,--,--,--", *ROWS],
    "units": [HEADER, "s,rad,rad,rad/s", *ROWS],
    "repeated header": [HEADER, *ROWS[:9], "\ufeff" + HEADER, *ROWS[9:]],
    "separator ends rows": [HEADER, *(row + "," for row in ROWS)],
    "separator ends header": [HEADER + ",", *ROWS],
    "index column": ["," + HEADER, *(f"{i},{row}" for i, row in enumerate(ROWS))],
    "text column": ["topic," + HEADER, *(f"/imu 1 of 2,{row}" for row in ROWS)],
    "line breaks in cells": [HEADER + ',"a\nnote"', *(row + ',"a,\nb"' for row in ROWS)],
    "optional last cell": [HEADER + ",note", ROWS[0] + ",start", *ROWS[1:]],
    "padded with zero bytes": TEXT + "\0" * 3000,
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_need_no_settings_and_no_notes(tmp_path, form):
    log = read(tmp_path, FORMS[form])
    assert_holds(log)
    assert log.notes == ()


def test_columns_by_number_with_or_without_a_header(tmp_path):
    for lines in (ROWS, ["a,b,c,d", *ROWS], ["# remark, with, some, commas", *ROWS]):
        assert_holds(read(tmp_path, lines, **BY_NUMBER))
    log = read(tmp_path, ["Run 3", *ROWS], **BY_NUMBER)
    assert_holds(log)
    assert noted(log, "up to 'Run 3'")


@pytest.mark.parametrize("footer", ["End of log", "Total,1.5,2.5,3.5"])
def test_a_footer_is_skipped_with_a_note(tmp_path, footer):
    log = read(tmp_path, [*LINES, footer])
    assert_holds(log)
    assert noted(log, "line 42")


def test_a_last_row_that_was_cut_off_is_left_out(tmp_path):
    log = read(tmp_path, TEXT + "0.80,0.1,0.")
    assert_holds(log)
    assert noted(log, "too few cells")


@pytest.mark.parametrize("blank", ["", " ", "NaN", "NA", "#N/A", "null", "-", "-9999"])
def test_a_missing_value_is_interpolated_with_a_note(tmp_path, blank):
    rows = [*ROWS[:5], f"0.10,{blank},1,2", *ROWS[6:]]
    log = read(tmp_path, [HEADER, *rows], missing_values=[-9999])
    middle = (VALUES[4, 0] + VALUES[6, 0]) / 2
    assert signals(log.manoeuvres[0])[5] == pytest.approx([middle, 1, 2])
    assert noted(log, "1 of de")


@pytest.mark.parametrize(
    ("cells", "log", "expected"),
    [
        (["1,234.5", "999.5"], {}, [1234.5, 999.5]),
        (["1.234,5", "1.234"], {}, [1234.5, 1234]),
        (["1 234,5", "1'234"], {}, [1234.5, 1234]),
        (["1,234", "0,123"], {}, [1.234, 0.123]),
        (["1.234", "2.345"], {}, [1.234, 2.345]),
        (["1,234", "2,345"], {"decimal": ","}, [1.234, 2.345]),
        (["1,234", "2,345"], {"decimal": "."}, [1234, 2345]),
    ],
)
def test_decimal_marks_and_groups_of_digits(tmp_path, cells, log, expected):
    lines = ["de;alpha;q", *(f"{cell};1;2" for cell in cells)]
    assert read(tmp_path, lines, sample_rate=50, **log).manoeuvres[0].u[:, 0].tolist() == expected


def test_a_code_page_can_be_named(tmp_path):
    content = TEXT.replace("alpha", "угол").encode("cp1251")
    assert "log.encoding" in refusal(tmp_path, content, alpha="угол")
    assert_holds(read(tmp_path, content, alpha="угол", encoding="cp1251"))


def test_one_stray_byte_does_not_change_the_encoding(tmp_path):
    content = b"# \xff\n" + TEXT.replace("alpha", "α").encode()
    assert_holds(read(tmp_path, content, alpha="α"))


def with_row(row, at=7):
    return [*LINES[:at], row, *LINES[at + 1 :]]


REFUSED = {
    "more words than the 4 columns": ["t de alpha vane q", *each_cell("{}", " ")[1:]],
    "is empty": "",
    "no rows of numbers": HEADER,
    "log.q: there is no column 'q'; choose from t, de, alpha, r": TEXT.replace("q", "r"),
    "did you mean 'alfha'": TEXT.replace("alpha", "alfha"),
    "no header; give each column's number": ROWS,
    "columns 4 ('q') and 5 ('q') both match": [HEADER + ",q", *(row + ",1" for row in ROWS)],
    "no time column was found": TEXT.replace("t,", "k,"),
    "line 8, column 'alpha': 'oops' is not a number": with_row("0.12,1,oops,2"),
    "line 3, column 'de': 'x' is not a number": with_row("0.02,x,y,2", 2),
    "line 8, column 'de': '1_0' is not a number": with_row("0.12,1_0,1,2"),
    "line 8, column 'q': inf is no measurement": with_row("0.12,1,1,1e999"),
    "line 8 has 5 cells, but the table has 4 columns": with_row("0.12,1,2,3,4"),
    "decimal commas need another separator": TEXT.replace(".", ","),
    "line 8 opens a quote": with_row('0.12,"1,2,3'),
    "line 8 starts a table with other headings": with_row("t,alpha,de,q"),
    "does not use the column's decimal mark": EUROPEAN + "0,80;0.5;1;2\n",
    "decimals or thousands; set log.decimal": ["t;de;alpha;q", "10;1,234;1;2", "20;2,345;1;2"],
    "spaces do not show which": ["t de alpha q", *(f"{i}0 1 2" + " 3" * (i % 2) for i in range(9))],
    "column 'q' holds no values": [HEADER, *(row.rpartition(",")[0] + "," for row in ROWS)],
    "is damaged": b"PK\x03\x04" + bytes(100),
    "cut short": gzip.compress(TEXT.encode())[:-20],
    "save it as .xlsx or CSV": b"\xd0\xcf\x11\xe0" + bytes(100),
    "give the number": [HEADER + ",de", *(row + ",1" for row in ROWS)],
    "is not text": bytes(range(256)) * 9 + bytes(9),
    "line 1 reaches the limit": "1," * 600_000,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_file_and_the_cause(tmp_path, cause):
    message = refusal(tmp_path, REFUSED[cause])
    assert message.startswith(f"{tmp_path / 'log.csv'}: ")
    assert cause in message


def test_line_numbers_hold_beyond_the_first_block(tmp_path):
    rows = [f"{k / 50},1,2,3" for k in range(45_000)]
    rows[41_000] = "820,1,x,3"
    assert "line 41003," in refusal(tmp_path, ["# title", HEADER, *rows])


def test_line_breaks_in_cells_throughout_a_long_file(tmp_path):
    rows = [f'{k / 50},1,2,3,"{"a" * (k % 7)}\nb"' for k in range(9000)]
    assert_holds(read(tmp_path, [HEADER + ",note", *rows]), np.tile([1, 2, 3], (9000, 1)))
    assert "line 18002," in refusal(tmp_path, [HEADER + ",note", *rows, "180,1,x,3,"])


def test_things_that_are_not_files(tmp_path):
    for path, cause in [(tmp_path / "no", "no such file"), (tmp_path, "a folder"), (3, "a path")]:
        with pytest.raises(simid.InputError, match=cause):
            simid.read_log(path, MODEL)
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        with pytest.raises(simid.InputError, match="a pipe"):
            simid.read_log(tmp_path / "pipe", MODEL)


@pytest.mark.parametrize(("limit", "what"), [("LOG_BYTES", "bytes"), ("SAMPLES", "rows")])
def test_limits(tmp_path, monkeypatch, limit, what):
    monkeypatch.setattr(limits, limit, 30)
    assert f"{what}: " in refusal(tmp_path, TEXT)
