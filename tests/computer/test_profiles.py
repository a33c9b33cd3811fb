"""Profiles by name, as tables and as files."""

import pytest

from simid.base.errors import InputError
from simid.computer.profiles import PROFILES, Profile
from simid.computer.settings import ComputerSettings
from simid.files.profiles import profile_text, resolve_profile


def test_overrides_and_the_clock_change_only_what_they_name():
    table = {"profile": "1990s", "workers": 5, "jitter": 0, "clock": 2}
    processor = ComputerSettings.parse(table).processor
    assert (processor.workers, processor.jitter, processor.simd) == (5, 0, 1)
    assert (processor.speed, processor.overhead) == (10e6, 20e-6)


def test_built_in_profiles_state_their_assumptions():
    assert all(profile.assumptions for profile in PROFILES.values())


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"profile": "embeded"}, "did you mean 'embedded'"),
        ({"profile": {"workers": 2}}, "profile.speed: this key is required"),
        ({"profile": {"speed": 1e6, "stage_overheads": {"join": -1}}}, "stage_overheads.join"),
        ({"workers": 0}, "workers: .* greater than"),
        ({"workers": 10**6}, "workers: .* less than"),
        ({"speed": float("nan")}, "speed: expected a finite number"),
        ({"clock": 0}, "clock: .* greater than"),
        ({"overrun": "wait"}, "'late', 'skip' or 'abort'"),
    ],
)
def test_bad_settings_are_named(table, message):
    with pytest.raises(InputError, match=message):
        ComputerSettings.parse(resolve_profile(table))


def test_a_profile_file_is_read_back_into_the_table(tmp_path):
    profile = Profile(name='a "b"', speed=3e7, workers=2, stage_overheads={"inverse rows": 1e-6})
    (tmp_path / "board.toml").write_text(profile_text(profile), encoding="utf-8")
    table = resolve_profile({"profile": "board.toml", "overrun": "skip"}, tmp_path)
    settings = ComputerSettings.parse(table)
    assert (settings.processor, settings.overrun) == (profile, "skip")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2\nspeed = 1e6", "board.toml: is in format 2"),
        ("sped = 1e6", "board.toml: unknown key 'sped'"),
        (None, "board.toml: there is no such file"),
    ],
)
def test_a_bad_profile_file_is_named(tmp_path, text, message):
    if text:
        (tmp_path / "board.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        resolve_profile({"profile": "board.toml"}, tmp_path)
