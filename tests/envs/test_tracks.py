"""Recorded tracks: reading them, placing them, and users who come and go."""

import gzip
import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import lits_gym
from lits_gym import InputError, InputWarning, make_policy, play
from lits_gym.cli import main
from lits_gym.network.files import track_file

SMALL = {"tscs": 1, "lscs": 2, "duration_s": 1}
WALK = "time_s,user,x_m,y_m\n0,ann,0,10\n1,ann,20,10\n0.3,bob,-50,0\n0.7,bob,-50,8\n"
# The first steps of a run of SUMO 1.15
SUMO = """<?xml version="1.0" encoding="UTF-8"?>
<!-- <fcd-output value="small.xml"/> -->
<fcd-export>
    <timestep time="0.00">
        <person id="p0" x="124.80" y="7.20" angle="0.00" speed="0.00" pos="0.00" edge="B0B1" slope="0.00"/>
    </timestep>
    <timestep time="1.00">
        <vehicle id="car1" x="601.60" y="132.30" angle="0.00" speed="0.00" pos="5.10" lane="F1F2_1"/>
        <person id="p0" x="124.80" y="8.41" angle="0.00" speed="1.21" pos="1.21" edge="B0B1" slope="0.00"/>
    </timestep>
    <timestep time="2.00">
        <vehicle id="car1" x="601.60" y="134.48" angle="0.00" speed="2.18" pos="7.28" lane="F1F2_1"/>
    </timestep>
    <timestep time="3.00"/>
</fcd-export>
"""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(text, name="walk.csv", **settings):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return gymnasium.make("lits_gym/Mobility-v0", movement=name, **SMALL | settings).unwrapped


def world_of(env, seed=0):
    env.reset(seed=seed)
    return env.state.world


@pytest.mark.parametrize(
    "text",
    [
        WALK,
        "Walks\n\nY (m);X (m);Vehicle ID;Time\r\n10;20;a;1\r\n8;-50;b;0,7\r\n0;-50;b;0,3\r\n10;0;a;0\r\n",
        "t (ms),id,x_km,y_km\n5300,10,-0.05,0\n5700,10,-0.05,0.008\n5000,9,0,0.01\n6000,9,0.02,0.01\n",
        WALK + "1,ann,20,10\n",
        WALK.replace("ann", "Ann", 1),
        WALK.replace("ann", "9.0", 1).replace("ann", "9").replace("bob", "10"),
    ],
)
def test_places_between_fixes_are_interpolated(text):
    world = world_of(env := make(text))
    assert env.players == ["user_0", "user_1"]
    assert world.track_m[5] == pytest.approx(np.array([[10, 10], [-50, 4]]))
    assert world.presence.T.tolist() == [[True] * 11, [False] * 3 + [True] * 5 + [False] * 3]


@pytest.mark.parametrize("policy", ["a3", "tuned-rule", "central", "ppo"])
def test_an_absent_user_neither_sends_nor_counts(policy):
    env, player = make(WALK, least_rate_mbps=0.001), make_policy(policy)
    observation, rates = env.reset(seed=0)[0], []
    player.reset(env)
    for slot in range(1, 11):
        is_absent = not 3 <= slot <= 7
        assert observation[1, 8:].any() != is_absent
        observation, *_, info = env.step(player.act(observation))
        rates.append(env.state.last.delivered_mbps)
        assert not is_absent or (env.state.last.senders.mean_power[1], env.player_rewards()[1]) == (0, 0)
    ann, bob = np.sum(rates, axis=0) / (10, 5)
    assert min(ann, bob) > 0 and env.mean_user_mbps() == pytest.approx([ann, bob])
    assert info["delivered_mbps"] == pytest.approx(ann + bob / 2)
    assert info["least_rate_share"] == pytest.approx((np.array(rates) >= 0.001).sum() / 15)
    assert info["jain_index"] == pytest.approx((ann + bob) ** 2 / (2 * (ann**2 + bob**2)))
    assert info["rate_5th_percentile_mbps"] == pytest.approx(np.percentile([ann, bob], 5))
    assert info["handovers_per_minute"] == pytest.approx(env.state.connections.handovers * 60 / 1.5)


def test_the_seed_picks_a_stretch_that_has_somebody_in_it():
    env = make("time_s,user,x_m,y_m\n0,a,0,0\n100,a,100,0\n900,b,0,5\n1000,b,100,5\n")
    starts_m = [world_of(env, seed).track_m[0, :, 0].sum() for seed in (*range(20), 0)]
    assert starts_m[0] == starts_m[-1] and len(set(starts_m)) > 15
    for seed in range(5):
        info = play(env, make_policy("a3"), seed)
        assert len(env.mean_user_mbps()) == 1 and info["jain_index"] == pytest.approx(1)


def test_degrees_are_placed_around_the_site():
    text = "time,user,lat,lon\n2026-05-30T10:00:00Z,a,48.1,11.5\n2026-05-30T10:00:01Z,a,48.101,11.501\n"
    with pytest.raises(
        InputError, match=r"miss the network.*site_latitude_deg=48.10000 and site_longitude_deg=11.5"
    ):
        make(text)
    track_m = world_of(make(text, site_latitude_deg=48.1, site_longitude_deg=11.5)).track_m[:, 0]
    # At 48.1° on WGS84 a degree is 74,481 m to the east and 111,192 m to the north.
    assert track_m[[0, -1]] == pytest.approx(np.array([[0, 0], [74.48, 111.19]]), abs=0.01)


@pytest.mark.parametrize("name", ["fcd.xml", "fcd.out", "fcd.xml.gz"])
def test_sumos_vehicles_and_persons(name):
    text = gzip.compress(SUMO.replace('"2.00"', '"00:00:02"').encode()) if name.endswith("gz") else SUMO
    world = world_of(make(text, name, duration_s=2, origin_m=(300, 100)))
    assert world.presence[[5, 15]].tolist() == [[True, False], [False, True]]
    assert world.track_m[[5, 15], [0, 1]] == pytest.approx(np.array([[-175.2, -92.195], [301.6, 33.39]]))


def test_sumos_degrees():
    steps = (
        f'<timestep time="{time}"><vehicle id="a" x="11.5" y="{y}"/></timestep>'
        for time, y in enumerate((48.1, 48.1001))
    )
    env = make(f"<fcd-export>{''.join(steps)}</fcd-export>", site_latitude_deg=48.1, site_longitude_deg=11.5)
    assert world_of(env).track_m[-1, 0] == pytest.approx([0, 11.12], abs=0.01)


@pytest.mark.parametrize(
    ("heading", "row", "last", "is_plain"),
    [
        ("time_s,user,x_m,y_m", "{0},u{1},{2},{3}", "", True),
        ("user;time (ms);y;x", '"u{1}";{0}000;{3},0;{2},0', "", True),
        ("time_s,user,x_km,y_km", "{0},u{1},{2}e-3,{3}e-3", "", False),
        ("time_s,user,x_m,y_m", "{0},u{1},{2},{3}", "# 0,u9,1,1\ntime_s,user,x_m,y_m\n", False),
    ],
)
def test_a_long_file_reads_as_a_short_one(heading, row, last, is_plain, monkeypatch):
    rows = [(time, user, time - user, user) for time in range(300) for user in range(4)]
    Path("long.csv").write_text("\n".join([heading, *(row.format(*each) for each in rows), last]))
    sizes, parse = [], track_file.parse_table
    monkeypatch.setattr(track_file, "parse_table", lambda *given: sizes.append(1) or parse(*given))
    fixes = track_file.read_fixes("long.csv")
    found = np.column_stack([fixes.times_s, fixes.user, fixes.places])
    assert found == pytest.approx(np.array(sorted(rows, key=lambda each: each[1])))
    assert fixes.names == ["u0", "u1", "u2", "u3"] and (len(sizes) == 1) == is_plain


LONG = "time_s,user,x_m,y_m\n" + "".join(f"{time},a,{time % 50},0\n" for time in range(1100))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_s,user,x_m,y_m\n0,a,5000,70\n1,a,5010,70\n", "miss the network.* origin_m=5000,70"),
        ("time_s,user,x_m,y_m\n0,a,11.5,48.1\n1,a,11.5001,48.1\n", "head any degrees longitude"),
        ("time_s,x_m,y_m\n0,1,1\n", "no column user"),
        ("time_s,user,x_m,lon\n0,a,1,1\n", "under x_m and y_m"),
        ("time_s,user,x (ft),y (ft)\n0,a,1,1\n", "no known unit"),
        (WALK + "1,ann,21,10\n", "'ann' is at two places 1 s after"),
        (WALK + "2,ann,500000,10\n", "'ann' is 500 km from"),
        (WALK + "2,,5,10\n", "line 6: the user is blank"),
        (LONG + "1100,a,1,5,0\n", "line 1102: 5 values"),
        (LONG + "1100,a,nan,0\n", "line 1102: 'x_m' must be a plain number"),
        (LONG + "1100,,1,0\n", "line 1102: the user is blank"),
        (SUMO[:-40], "line 14: is damaged or cut short"),
        (SUMO.replace(' y="8.41"', ""), "line 9: 'y' is missing"),
        ("<routes/>", "holds no vehicle or person"),
    ],
    ids=lambda each: each[-20:],
)
def test_a_mistake_is_named(text, cause):
    with pytest.raises(InputError, match=f"^walk.csv: .*{cause}"):
        make(text)


@pytest.mark.parametrize(
    ("text", "settings", "doubt"),
    [
        (WALK, {"users": 100}, "the tracks make it 2"),
        (WALK, {"duration_s": 5}, "lasts 1 s"),
        ("time_s,user,x_m,y_m\n0,a,-900,50\n1,a,900,50\n", {}, "100% of the fixes lie beyond"),
    ],
)
def test_a_doubt_is_voiced(text, settings, doubt):
    with pytest.warns(InputWarning, match=doubt):
        make(text, **settings)


def test_the_commands_play_a_file_and_notice_an_edit(capsys):
    Path("walk.csv").write_text(WALK)
    given = {"set": SMALL | {"movement": Path("walk.csv")}, "task": "mobility", "episodes": 1, "workers": 1}
    first = lits_gym.compare("a3", out="table", **given).rows[0]["objective"]
    Path("walk.csv").write_text(WALK.replace("-50", "-250"))
    assert lits_gym.compare("a3", out="table", **given).rows[0]["objective"] != first

    lits_gym.train(steps=1, validation_episodes=1, ppo={"episodes": 2, "minibatches": 1}, out="run", **given)
    stored = json.loads(Path("run/run.json").read_text())["settings"]["env"]["movement"]
    assert stored == str(Path("walk.csv").resolve())
    words = "render --task mobility --set movement=walk.csv duration_s=1 --policies a3 --out walk.svg"
    assert main(words.split()) == 0
    assert "1 of 1 users" in Path("walk.svg").read_text(encoding="utf-8")
