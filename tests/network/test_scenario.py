"""Scenarios from presets, keywords, TOML files and flags."""

import json
import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest

from lits_gym.cli.options import scenario_from_flags
from lits_gym.errors import InputError
from lits_gym.network.scenario import (
    PRESETS,
    Scenario,
    load_scenario,
    save_scenario,
    scenario_from_dict,
    scenario_to_dict,
)

DATA = Path(__file__).parents[1] / "data"
RELEASED_SETTINGS = set(
    json.loads((DATA / "a2aa5b0/runs/finished/run.json").read_bytes())["scenarios"]["tiny"]
)


@pytest.mark.parametrize("name", PRESETS)
def test_presets_survive_every_round_trip(name, tmp_path):
    scenario = load_scenario(name.upper())
    save_scenario(scenario, tmp_path / "s.toml")
    copies = {
        load_scenario(tmp_path / "s.toml"),
        scenario_from_dict(json.loads(json.dumps(scenario_to_dict(scenario)))),
        pickle.loads(pickle.dumps(scenario)),
    }
    assert copies == {PRESETS[name]}


def test_a_stored_format_1_file_keeps_loading():
    assert load_scenario(DATA / "tiny.toml") == PRESETS["tiny"]


def test_the_format_rises_only_with_a_new_setting(tmp_path):
    save_scenario(PRESETS["tiny"], tmp_path / "s.toml")
    saved = tomllib.loads((tmp_path / "s.toml").read_text())
    assert saved["format"] == 1 and saved.keys() - {"format"} <= RELEASED_SETTINGS
    save_scenario(load_scenario("tiny", clear_air_loss_db=1), tmp_path / "s.toml")
    assert tomllib.loads((tmp_path / "s.toml").read_text())["format"] == 2


def test_values_become_plain_python():
    scenario = load_scenario(users=np.array([10.0]), tscs=[3], radius_m=np.float32(500), period_s=2)
    assert scenario == Scenario(users=10, tscs=3, radius_m=500.0, period_s=2.0)
    assert [type(each) for each in (scenario.users, scenario.radius_m, scenario.period_s)] == [
        int,
        float,
        float,
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_toml_as_people_save_it(encoding, tmp_path):
    path = tmp_path / "s.toml"
    path.write_bytes('# pluie d\'été\r\npreset = "Storm"\r\nusers = 50\r\nlscs = 3\r\n'.encode(encoding))
    assert load_scenario(str(path), lscs=4) == load_scenario("storm", users=50, lscs=4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("satelites = 4", "did you mean 'satellites'"),
        ('presets = "storm"', "did you mean 'preset'"),
        ('preset = "strom"', "did you mean 'storm'"),
        ('backhaul_fading = "ricean"', "did you mean 'rician'"),
        ("backhaul_fading = 3", "'backhaul_fading' must be text"),
        ("max_power_w = nan", "'max_power_w'"),
        ("max_power_w = -3", "'max_power_w'"),
        ("radius_m = inf", "'radius_m'"),
        ("users = 2.5", "'users' must be a whole number"),
        ("users = true", "'users' must be a number"),
        ('users = "many"', "'users' must be a number"),
        ("access_subchannels = 0", "'access_subchannels'"),
        ("rain_min_db = 5", "'rain_min_db' .* above 'rain_max_db'"),
        ("dish_gain_dbi = 20", "'dish_gain_dbi' must be above 28.7"),
        ("users = 1_000_000_000", "'users' .* limit"),
        ("max_links = 1000", "'max_links' .* limit"),
        ("users = 90_000\ntscs = 5000", "cells × users × subchannels .* limit"),
        ("satellites = 2000", "satellites × satellites .* limit"),
        ("format = 4\nfuture = 1", "'format' is 4, newer"),
        ("", "empty"),
        (r'constellation = "C:\Users\e.tle"', "line 1: a backslash .* single quotes"),
        (r'constellation = "C:\temp\new.tle"', "a backslash .* single quotes"),
        ("users = 3\npreset = storm\n", "line 2: text must be in quotes"),
        ("period_s = 0,5", "decimal point"),
        ("[constellation]\nplanes = 3\nusers = 5", "'users' is inside the table"),
        ("users = 3\nlscs =", "not valid TOML"),
    ],
)
def test_a_mistake_names_the_file_and_the_field(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=rf"^\S*s\.toml: .*{message}"):
        load_scenario(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("source", "overrides", "message"),
    [
        ("papr", {}, "did you mean 'paper'"),
        ("absent.toml", {}, "absent.toml: No such file"),
        ("paper", {"user": 3}, "did you mean 'users'"),
        (None, {}, "preset's name"),
    ],
)
def test_a_bad_source_or_keyword(source, overrides, message):
    with pytest.raises(InputError, match=message):
        load_scenario(source, **overrides)


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    save_scenario(load_scenario("tiny", constellation="~/e.tle"), "~/s.toml")
    assert (tmp_path / "s.toml").exists()
    assert load_scenario("~/s.toml").constellation == str(tmp_path / "e.tle")
    with pytest.raises(InputError, match="No such file"):
        load_scenario("~nobody-by-this-name/s.toml")


def test_flags():
    scenario = scenario_from_flags("tiny", ["users=1e2", "rain-max-db=2.5", "backhaul_fading=Shadowed-Light"])
    assert scenario == load_scenario("tiny", users=100, rain_max_db=2.5, backhaul_fading="shadowed-light")
