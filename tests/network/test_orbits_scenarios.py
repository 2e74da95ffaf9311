"""Scenarios and instances under real skies."""

import json
import pickle
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from lits_gym.cli.options import scenario_from_flags
from lits_gym.errors import InputError, InputWarning
from lits_gym.network.files.instance_file import load_instance, save_instance
from lits_gym.network.generate import generate
from lits_gym.network.orbits.walker import WALKER_EPOCH, Walker
from lits_gym.network.real_sky import draw_start_time
from lits_gym.network.scenario import load_scenario, save_scenario, scenario_from_dict, scenario_to_dict

SAMPLE = Path(__file__).parents[1] / "data/orbits/starlink.tle"
TIME = datetime(2026, 5, 30, 10, tzinfo=UTC)
ELEVATION_DEG = [81.043, 79.278, 78.164]  # of the sample's three satellites in view, by skyfield
PATTERN = {"inclination_deg": 53, "altitude_km": 550, "planes": 6, "per_plane": 10}


def sample(**settings):
    return load_scenario("tiny", **{"constellation": SAMPLE, "time": TIME, "radius_m": 5, **settings})


def test_an_instance_holds_the_real_geometry_and_padding():
    instance = generate(sample(satellites=5), 0)
    assert instance.visible.tolist() == [[True, True, True, False, False]] * 2
    np.testing.assert_allclose(instance.elevation_deg[0, :3], ELEVATION_DEG, atol=0.01)
    np.testing.assert_allclose(instance.azimuth_deg[:3], [210.088, 22.143, 161.962], atol=0.01)
    # 491.66 km away at 81.04° is 486.1 km high.
    assert instance.round_trip_s[0] == pytest.approx(2 * 486.1 / 299_792.458, rel=1e-3)


@pytest.mark.parametrize("room", [0, 2])
def test_the_highest_are_kept(room):
    instance = generate(sample(satellites=room), 0)
    np.testing.assert_allclose(instance.elevation_deg[0], ELEVATION_DEG[:room], atol=0.01)


def test_an_empty_sky_gives_a_valid_instance_on_the_same_ground(tmp_path):
    instance = generate(load_scenario("tiny", constellation="starlink", site_latitude_deg=-89), 3)
    save_instance(instance, tmp_path / "pole.npz")
    assert load_instance(tmp_path / "pole.npz").visible.tolist() == [[False, False]] * 2
    np.testing.assert_array_equal(instance.access_snr, generate("tiny", 3).access_snr)


@pytest.mark.parametrize("preset", ["starlink", "oneweb", "kuiper"])
def test_each_seed_has_its_own_sky(preset):
    first, again, other = (generate(load_scenario(preset, users=2), seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.backhaul_snr_per_w, again.backhaul_snr_per_w)
    assert first.visible.any() and first.visible.shape == other.visible.shape == (25, 8)
    assert first.azimuth_deg[0] != other.azimuth_deg[0]


@pytest.mark.parametrize(
    ("settings", "centre", "hours"),
    [
        ({"time": None}, datetime(2026, 5, 30, 4, 59, 46, tzinfo=UTC), 24),
        ({"time": None, "constellation": "kuiper"}, WALKER_EPOCH, 8760),
        ({"time_window_hours": 2}, TIME, 2),
        ({}, TIME, 0),
    ],
)
def test_start_times_fill_the_window(settings, centre, hours):
    scenario, rng = sample(**settings), np.random.default_rng(0)
    drawn = [(draw_start_time(scenario, rng) - centre) / timedelta(hours=1) for _ in range(500)]
    assert (min(drawn), max(drawn)) == pytest.approx((-hours / 2, hours / 2), rel=0.03)


def test_a_time_far_from_the_epochs_warns():
    with pytest.warns(UserWarning, match="days from the elements' epochs"):
        generate(sample(time="2026-07-01"), 0)


@pytest.mark.parametrize("constellation", [SAMPLE, "OneWeb", PATTERN, Walker(**PATTERN, kind="star"), "none"])
def test_round_trips(constellation, tmp_path):
    scenario = sample(constellation=constellation, time_window_hours=1.5)
    save_scenario(scenario, tmp_path / "s.toml")
    assert {scenario} == {
        load_scenario(tmp_path / "s.toml"),
        scenario_from_dict(json.loads(json.dumps(scenario_to_dict(scenario)))),
        pickle.loads(pickle.dumps(scenario)),
    }


@pytest.mark.parametrize("time", ["2026-05-30T18:00:00+08:00", "2026-05-30 10:00:00", '"2026-05-30T10:00Z"'])
def test_toml_takes_native_times_and_paths_from_its_own_folder(time, tmp_path):
    shutil.copy(SAMPLE, tmp_path / "elements")
    (tmp_path / "s.toml").write_text(f'constellation = "elements"\ntime = {time}\n')
    scenario = load_scenario(tmp_path / "s.toml")
    assert (scenario.constellation, scenario.time) == (str(tmp_path / "elements"), "2026-05-30T10:00:00Z")


def test_flags():
    flags = [f"constellation={SAMPLE}", "time=2026-05-30T10:00Z", "time_window_hours=3", "radius_m=5"]
    assert scenario_from_flags("tiny", flags) == sample(time_window_hours=3)
    assert scenario_from_flags("starlink", ["constellation=none"]) == load_scenario("paper")
    assert scenario_from_flags("starlink", ["time=20260530"]).time == "2026-05-30T00:00:00Z"
    assert scenario_from_flags("starlink", ["time=none", "time_window_hours=None"]) == load_scenario(
        "starlink"
    )


@pytest.mark.parametrize(
    "time", [np.datetime64("2026-05-30T10:00"), "2026-05-30 18:00 +08:00", "20260530T100000Z"]
)
def test_other_forms_of_a_time(time):
    assert sample(time=time) == sample()


def test_what_was_noted_of_a_file_reaches_those_who_draw_from_it(tmp_path):
    (tmp_path / "e.tle").write_text(SAMPLE.read_text() + "end of message")
    with pytest.warns(InputWarning, match="e.tle: skipped line 13"):
        generate(sample(constellation=tmp_path / "e.tle"), 0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"constellation": "starlnk"}, "did you mean 'starlink'"),
        ({"constellation": 3}, "'constellation' must be a name"),
        ({"constellation": {"planes": 3}}, "also needs inclination_deg, altitude_km, per_plane"),
        ({"constellation": {**PATTERN, "phase": 1}}, "did you mean 'phasing'"),
        ({"constellation": "absent.tle"}, "absent.tle: "),
        ({"site_latitude_deg": 116}, "'site_latitude_deg' must be from -90"),
        ({"time": "noon"}, "'time' must be an ISO 8601 time"),
        ({"time": "2026-05-30+08:00"}, "must be an ISO 8601 time"),
        ({"time": "2026-05-30T10.5"}, "must be an ISO 8601 time"),
        ({"time": "2026-05-30T10:00+05.30"}, "must be an ISO 8601 time"),
        ({"time": "2026-366"}, "'time' must be an ISO 8601 time"),
        ({"time": 1780135200}, "must be an ISO 8601 time"),
        ({"constellation": {**PATTERN, "planes": 1000, "per_plane": 1000}}, "at most 100,000 satellites"),
        ({"time_window_hours": -1}, "'time_window_hours' must be from 0"),
    ],
)
def test_a_mistake_names_its_setting(settings, message):
    with pytest.raises(InputError, match=message):
        generate(sample(**settings), 0)


def test_a_pattern_may_hold_matlabs_arrays_of_one_number():
    arrays = {name: np.array([[float(each)]]) for name, each in PATTERN.items()}
    assert load_scenario(constellation=arrays).constellation == Walker(53, 550, 6, 10)
