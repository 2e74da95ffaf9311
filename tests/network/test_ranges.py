"""Settings that are ranges."""

import copy
import pickle
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import lits_gym
from lits_gym import InputError, generate, load_scenario
from lits_gym.cli import main
from lits_gym.learning.episodes import cut_down
from lits_gym.multi_agent import parallel_env
from lits_gym.network.scenario import save_scenario, scenario_from_dict, scenario_to_dict

RANGED = load_scenario("tiny", users=(3, 6), user_data_bytes="1000..5000")


def test_each_instance_draws_uniformly_with_the_ends_included():
    instances = [generate(RANGED, seed) for seed in range(300)]
    assert np.bincount([each.users for each in instances])[3:] / 300 == pytest.approx([0.25] * 4, abs=0.07)
    data_bytes = [each.user_data_mbit[0] * 1e6 / 8 for each in instances]
    assert np.quantile(data_bytes, [0, 0.5, 1]) == pytest.approx([1000, 3000, 5000], abs=300)
    assert np.array_equal(generate(RANGED, 7).access_snr, instances[7].access_snr)


def test_a_range_survives_every_way_of_keeping_a_scenario(tmp_path):
    save_scenario(RANGED, tmp_path / "s.toml")
    for kept in (
        load_scenario(tmp_path / "s.toml"),
        load_scenario(Path(__file__).parent.parent / "data/scenario-format-3.toml"),
        scenario_from_dict(scenario_to_dict(RANGED)),
        pickle.loads(pickle.dumps(RANGED)),
        copy.deepcopy(RANGED),
    ):
        assert kept == RANGED != load_scenario("tiny", user_data_bytes=5000)
    assert (tmp_path / "s.toml").read_text().startswith("format = 3")
    assert load_scenario(RANGED, users=6, user_data_bytes=(9, 9)) == load_scenario("tiny", user_data_bytes=9)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"users": "6..3"}, "from a number to a larger one"),
        ({"users": "2.5..4"}, "whole number"),
        ({"users": (-1, 4)}, "from 0 to"),
        ({"users": "1...4"}, "must be a number"),
        ({"rain_peak_mm_per_h": (0, 40)}, "0 or from 1"),
        (
            {"rain_min_db": (0, 20), "rain_max_db": (10, 30)},
            r"'rain_min_db' \(20\) is above 'rain_max_db' \(10\)",
        ),
        ({"dish_gain_dbi": (5, 45)}, "first sidelobe"),
    ],
)
def test_a_range_with_a_value_that_cannot_be_is_refused_at_once(settings, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("tiny", **settings)


@pytest.mark.parametrize(
    ("name", "more"),
    [("LITS-v3", {}), ("Pass-v2", {"duration_s": 15}), ("Traffic-v0", {"duration_s": 15})],
)
def test_an_environment_draws_for_each_episode(name, more):
    sizes = {"users": (3, 6), "lscs": (1, 3), "satellites": (2, 4)}
    env, drawn = gymnasium.make(f"lits_gym/{name}", scenario="tiny", **sizes, **more), set()
    for seed in range(6):
        assert lits_gym.play(env, lits_gym.make_policy("best-response"), seed)["backhaul_mbps"] > 0
        drawn.add(env.unwrapped.instance.terminals)
    assert len(drawn) > 1


def test_a_form_with_an_agent_for_each_terminal_refuses_a_range_of_them():
    with pytest.raises(InputError, match="'lscs' must be one number in parallel_env, not the range"):
        parallel_env(lscs=(1, 3))


def test_a_table_names_the_range(capsys):
    flags = "compare --scenario tiny --task joint --set users=3..6 --policies greedy --episodes 2 --workers 1"
    assert main(flags.split()) == 0
    assert "users=3..6" in capsys.readouterr().out


def test_a_patch_keeps_the_range_of_densities():
    patch = cut_down(load_scenario(users=(200, 400), tscs=20, user_data_bytes=(1e3, 1e4)), 100)
    assert patch.tscs == 5
    assert {name: str(each) for name, each in patch.ranges.items()} == {
        "users": "50..100",
        "user_data_bytes": "1000.0..10000.0",
    }
