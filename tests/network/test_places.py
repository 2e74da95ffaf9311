"""Cells and users from site files."""

import json
import pickle

import gymnasium
import numpy as np
import pytest

from lits_gym import InputError, generate, load_instance, load_scenario, make_policy, play, save_scenario
from lits_gym.cli import main
from lits_gym.errors import InputWarning
from lits_gym.network.scenario import scenario_from_dict, scenario_to_dict

pytestmark = pytest.mark.filterwarnings("error::lits_gym.errors.InputWarning")
ROWS = ["45.002,7.0", "45.0,7.003", "45.0,7.0", "44.998,7.0", "45.0,6.997"]
PLAIN = "\n".join(["latitude,longitude", *ROWS, ""])
# At 45° on WGS84, a degree is 111,132 m to the north and 78,847 m to the east.
XY_M = [[0, 222.26], [236.54, 0], [0, 0], [0, -222.26], [-236.54, 0]]


@pytest.fixture
def write(tmp_path):
    def write(content=PLAIN, name="sites.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def with_kinds(*kinds):
    return "\n".join(["lat,lon,Kind", *(f"{row},{kind}" for row, kind in zip(ROWS, kinds, strict=True))])


def named(pattern):
    return "\n".join(["name,lat,lon,note", *(pattern.format(n, row) for n, row in enumerate(ROWS))])


FORMS = {
    "plain": PLAIN,
    "semicolons and decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": '"'
    + PLAIN.strip().replace(",", '","').replace("\n", '"\n"').replace(".", ",")
    + '"',
    "tabs and decimal commas in UTF-16": PLAIN.replace(",", "\t").replace(".", ",").encode("utf-16"),
    "a mark and CRLF": "\ufeff" + PLAIN.replace("\n", "\r\n"),
    "short headings": PLAIN.replace("latitude,longitude", "LAT, Lng (°)"),
    "a title and empty rows": "Sites, by latitude and longitude,\n,\n" + PLAIN.replace("\n", "\n,\n\n"),
    "longitude first": "\n".join(",".join(line.split(",")[::-1]) for line in PLAIN.splitlines()),
    "further columns in Windows-1252": named('"Café, {}",{},x').encode("cp1252"),
    "rows numbered with #": named("#{},{},"),
    "a spreadsheet's error": named("{},{},").replace("\n0,", '\n# a comment\n"#N/A",'),
    "a zero byte in a name": named("A\0{},{},"),
    "blanks left out": named("{},{}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_places(form, write):
    scenario = load_scenario("tiny", sites=write(FORMS[form]), lscs=0)
    assert (scenario.site_latitude_deg, scenario.site_longitude_deg) == (45, 7)
    np.testing.assert_allclose(generate(scenario, 0).cell_xy_m, np.take(XY_M, [2, 0, 1, 3, 4], 0), atol=0.02)


def test_the_seed_splits_the_cells_in_the_ratio(write):
    scenario = load_scenario("tiny", sites=write(), tscs=10, lscs=30)
    assert (scenario.tscs, scenario.lscs) == (1, 3)
    wired = [tuple(generate(scenario, seed).cell_xy_m[1].round()) for seed in [*range(20), 0]]
    assert len(set(wired)) == 4 and wired[0] == wired[-1]


def test_stated_kinds_are_kept(write):
    instance = generate(
        load_scenario("tiny", sites=write(with_kinds("LSC", "Macro", "lsc", " tsc", "lsc"))), 0
    )
    assert instance.first_lsc == 2
    np.testing.assert_allclose(instance.cell_xy_m, np.take(XY_M, [1, 3, 0, 2, 4], 0) - XY_M[1], atol=0.05)
    partly = load_scenario("tiny", sites=write(with_kinds("tsc", "", "", "", "")), tscs=0)
    assert partly.lscs == 3 and generate(partly, 0).cell_xy_m[1] == pytest.approx(XY_M[0], abs=0.02)


def test_users_stand_at_their_sites(write):
    users = write("lat,lon,kind\n45.002,7.0,phone\n45.0,6.997,car", "users.csv")
    instance = generate(load_scenario("tiny", sites=write(), user_sites=users), 0)
    np.testing.assert_allclose(instance.user_xy_m, [XY_M[0], XY_M[4]], atol=0.02)
    alone = load_scenario("tiny", user_sites=write())  # the macro cell moves to them
    np.testing.assert_allclose(generate(alone, 0).user_xy_m, XY_M, atol=0.02)
    chosen = load_scenario(alone, site_latitude_deg=45.002)
    assert generate(chosen, 0).user_xy_m[0] == pytest.approx([0, 0], abs=1e-6)


def test_the_sky_follows_the_macro_cell(write):
    placed = generate(load_scenario("tiny", constellation="oneweb", sites=write()), 0)
    there = load_scenario("tiny", constellation="oneweb", site_latitude_deg=45, site_longitude_deg=7)
    assert np.array_equal(placed.azimuth_deg, generate(there, 0).azimuth_deg)


def test_sites_across_the_date_line(write):
    scenario = load_scenario("tiny", sites=write("lat,lon\n0,179.999\n0,180\n0,-179.999"), lscs=0)
    assert generate(scenario, 0).cell_xy_m[:, 0] == pytest.approx([0, -111.32, 111.32], abs=0.01)


def test_a_saved_scenario_finds_its_files_from_any_folder(write, tmp_path, monkeypatch):
    write()
    scenario = load_scenario(
        write('preset = "tiny"\nsites = "sites.csv"\nuser_sites = "sites.csv"', "s.toml")
    )
    assert scenario.sites == scenario.user_sites == str(tmp_path / "sites.csv")
    save_scenario(scenario, tmp_path / "elsewhere/s.toml")
    monkeypatch.chdir(tmp_path / "elsewhere")
    stored = scenario_from_dict(json.loads(json.dumps(scenario_to_dict(scenario))))
    assert {load_scenario("s.toml"), stored, pickle.loads(pickle.dumps(scenario))} == {scenario}
    assert main(["generate", "--set", "sites=../sites.csv", "--out", "x.npz"]) == 0
    assert load_instance("x.npz").cells == 5
    write(PLAIN + "45.001,7.001")
    with pytest.raises(InputError, match="has changed"):
        generate(scenario, 0)


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        ("LITS-v3", {}),
        ("Association-v2", {}),
        ("Backhaul-v2", {}),
        ("Pass-v2", {"duration_s": 20, "user_stay_s": 5}),
        ("Pass-v2", {"duration_s": 20, "backhaul_only": True}),
    ],
)
def test_every_environment_plays_on_real_places_in_the_rain(env_id, arguments, write):
    env = gymnasium.make(
        f"lits_gym/{env_id}", scenario="deployed", sites=write(), user_sites=write(), **arguments
    )
    info, instance = play(env, make_policy("best-response"), 0), env.unwrapped.instance
    assert info.get("backhaul_mbps", info["objective"]) > 0 and instance.terminals == 2
    assert instance.users == (0 if "backhaul_only" in arguments else 5)
    assert all(np.abs(xy_m - XY_M).sum(axis=1).min() < 0.1 for xy_m in instance.user_xy_m)


REFUSED = {
    "line 3: latitude must be from -90 to 90, not 144.9; .* swapped": "lat,lon\n-37.8,144.9\n144.9,-37.8",
    "line 7: 7.001, 45.001 is far from the rest .* swapped": PLAIN + "7.001,45.001",
    r"line 7: 45.5, 7 is far from the rest \(56 km\)$": PLAIN + "45.5,7",
    "line 7: 0, 0 is far": PLAIN + "0,0",
    "line 7: longitude must be from": PLAIN + "45,700",
    "line 7: longitude must be a number, not ''": PLAIN + "45",
    "line 7: latitude must be a number, not 'nan'": PLAIN + "nan,7",
    "line 7: 4 values, where the header has 2": PLAIN + "45,001,7,001",
    "line 2: a quotation mark is not closed": named("{},{},x").replace("\n0", '\n"0'),
    "line 1: the header has no column longitude": "lat,x\n1,2",
    "no line is a header": "\n".join(ROWS),
    "no row under the header": "lat,lon\n",
    "line 3: unknown kind 'lcs'; did you mean 'lsc'": with_kinds("", "lcs", "", "", ""),
    "line 4: a second macro cell, after line 2": with_kinds("macro", "", "macro", "", ""),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_mistake_names_its_line(message, write):
    with pytest.raises(InputError, match=rf"^\S+sites.csv: .*{message}"):
        load_scenario(sites=write(REFUSED[message]))


def test_users_far_from_the_cells(write):
    with pytest.raises(InputError, match=r"users.csv: line 2: .* far from the macro cell .* swapped"):
        load_scenario(sites=write(), user_sites=write("lat,lon\n7,45", "users.csv"))


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        (PLAIN + "45.1,7", {"radius_m": 2000}, r"line 7: 45.1, 7 is far from the rest \(11 km\)"),
        (PLAIN, {"radius_m": 10}, "most cells lie beyond 'radius_m'"),
        (PLAIN, {"site_latitude_deg": 10}, "'site_latitude_deg' has no effect: the site files make it 45"),
        (with_kinds("macro", "tsc", "tsc", "tsc", "lsc"), {"lscs": 9}, "'lscs' has no effect"),
        (with_kinds("lsc", "tsc", "tsc", "tsc", "lsc"), {}, "no kind is macro.* line 4"),
    ],
)
def test_a_doubt_is_a_warning(content, settings, message, write):
    with pytest.warns(InputWarning, match=message):
        load_scenario(sites=write(content), **settings)
