"""Model files as editors save them, and what is said of those that cannot be read."""

import codecs

import pytest

import simid
from simid.base import limits
from simid.files.scenarios import built_in
from simid.files.toml import read_toml

TEXT = """\
[model]  # Höhe: 300 m
states = ["α"]
inputs = ["de"]
A = [["Za"]]
B = [[2]]

[parameters]
Za = -0.5
"""


def load(folder, content):
    (folder / "m.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return simid.load_model(folder / "m.toml")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("code", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(tmp_path, code, end):
    model = load(tmp_path, TEXT.replace("\n", end).encode(code))
    assert (model.states, model.start.tolist()) == (("α",), [-0.5])


def test_harmless_oddities(tmp_path):
    for content in (
        TEXT.replace("α", "a").encode("cp1252"),
        codecs.BOM_UTF8 * 2 + TEXT.encode(),
        TEXT + "\x1a",
        "format = 1\n" + TEXT,
    ):
        assert load(tmp_path, content).start.tolist() == [-0.5]
    assert "format" not in read_toml(tmp_path / "m.toml")


def test_a_scenario_loads_as_its_model():
    scenario = simid.load_scenario("f4e-envelope")
    model = simid.load_model(built_in()["f4e-envelope"])
    assert model.parameter_names == scenario.model.parameter_names


REFUSED = {
    "line 8: .*decimal point": TEXT.replace("-0.5", "-0,5"),
    "line 8: .*a digit on each side": TEXT.replace("-0.5", "-.5"),
    "line 8: .*plain - for minus": TEXT.replace("-", "\u2212"),
    "line 3: .*straight quotes": TEXT.replace('"de"', "“de”"),
    "line 4: .*put text in quotes": TEXT.replace('"Za"', "Za"),
    "line 9: .*each key and table once": TEXT + "Za = 1\n",
    "line 8: .*invisible": TEXT.replace("Za = ", "Za =\u00a0"),
    "line 9: .*brackets": TEXT + "x = [1,",
    "line 2 .*save the file as UTF-8": TEXT.replace("α", "é").encode("cp1252"),
    "format 2, .*upgrade": "format = 2\nnew_key = 1\n" + TEXT,
    "format must be": 'format = "1"\n' + TEXT,
    "unknown key 'fitt'; did you mean 'fit'": TEXT + "[fitt]\n",
    "'logg' is unknown": "duration = 5\n" + TEXT + "[logg]\n",
    "model: this key is required": "",
    r"model.A\[0\]\[0\]: the name 'Zb'": TEXT.replace('"Za"', '"Zb"'),
    "parameters.Za.*finite": TEXT.replace("-0.5", "nan"),
    "not a text file": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    "larger than the limit": b"#" * (limits.TOML_BYTES + 1),
    "nested too deeply": "a = " + "[" * 100_000,
    "dotted parts": "a" + ".a" * 100_000 + " = 1",
    "a whole number has thousands": "a = 0x" + "f" * 100_000,
    "thousands of digits": "a = " + "9" * 100_000,
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_is_one_line_with_the_file_and_the_cause(tmp_path, cause):
    with pytest.raises(simid.InputError, match=f"^[^\n]*m.toml: .*{cause}.*$"):
        load(tmp_path, REFUSED[cause])


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(simid.InputError, match="no such file"):
        simid.load_model(tmp_path / "none.toml")
    with pytest.raises(simid.InputError, match="folder"):
        simid.load_model(tmp_path)
