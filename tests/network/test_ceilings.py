"""Ceilings on spectral efficiency: the settings, the rates, the files and the environments."""

import dataclasses
import math
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from lits_gym import (
    Allocation,
    Assignment,
    InputError,
    Link,
    generate,
    load_instance,
    load_scenario,
    make_policy,
    save_instance,
    save_scenario,
    score,
    solve,
)

DATA = Path(__file__).resolve().parent.parent / "data"
RADIOS = {"access_max_bits_per_hz": "5G-NR", "backhaul_max_bits_per_hz": "dvb-s2x"}


def test_a_ceiling_is_a_number_a_radio_or_none(tmp_path):
    scenario = load_scenario("tiny", **RADIOS)
    assert scenario.access_max_bits_per_hz == pytest.approx(7.4063, abs=1e-4)
    assert scenario.backhaul_max_bits_per_hz == pytest.approx(5.9009, abs=1e-4)
    assert load_scenario(scenario, **dict.fromkeys(RADIOS, "none")) == load_scenario("tiny")
    save_scenario(scenario, tmp_path / "radios.toml")
    assert load_scenario(tmp_path / "radios.toml") == scenario


@pytest.mark.parametrize(("value", "message"), [("dvbs2x", "dvb-s2x"), (0, "from 0.01"), (math.nan, "nan")])
def test_a_wrong_ceiling_is_refused(value, message):
    with pytest.raises(InputError, match=message):
        load_scenario(backhaul_max_bits_per_hz=value)
    with pytest.raises(InputError, match="backhaul_max_bits_per_hz"):
        dataclasses.replace(generate("tiny", 0), backhaul_max_bits_per_hz=value)


def test_rates_by_hand():
    instance = dataclasses.replace(
        generate(load_scenario("tiny", access_max_bits_per_hz=4, backhaul_max_bits_per_hz=3), 0),
        access_snr=np.full((4, 6, 2), 30.0),
        backhaul_snr_per_w=np.full((2, 2, 2), 14.0),
        antenna_gain=np.ones((2, 2, 2)),
    )
    users = (Assignment(0, 0, 0), Assignment(1, 0, 1), Assignment(2, 1, 1))
    result = score(instance, Allocation(users, (Link(0, 0, 0, 1.0), Link(1, 0, 1, 1e12))))
    # SINR_max is 15 for users and 7 for links, so each distorts by twice the noise.
    assert result.user_rate_mbps == pytest.approx(1.5 * np.log2([1 + 30 / 3, 1 + 30 / 33, 1 + 30 / 33]))
    assert result.link_rate_mbps == pytest.approx([30 * math.log2(1 + 14 / 3), 30 * 3])


def test_an_episode_agrees_with_the_score():
    env = gymnasium.make("lits_gym/LITS-v3", scenario="tiny", users=12, **RADIOS)
    observation, info = env.reset(seed=0)
    policy, terminated = make_policy("best-response"), False
    policy.reset(env.unwrapped)
    while not terminated:
        observation, _, terminated, _, info = env.step(policy.act(observation, info["action_mask"]))
    result = score(env.unwrapped.instance, env.unwrapped.allocation)
    assert info["objective"] == pytest.approx(result.objective)
    assert 7 < result.user_rate_mbps.max() / 1.5 < 7.4063


@pytest.mark.parametrize("name", ["case.npz", "case.mat"])
@pytest.mark.parametrize("settings", [{}, {"backhaul_max_bits_per_hz": 5.5}, RADIOS], ids=str)
def test_a_file_keeps_its_ceilings(name, settings, tmp_path):
    instance = generate(load_scenario("tiny", **settings), 0)
    save_instance(instance, tmp_path / name)
    loaded = load_instance(tmp_path / name)
    assert [getattr(loaded, each) for each in RADIOS] == [getattr(instance, each) for each in RADIOS]
    if name.endswith(".npz"):
        with np.load(tmp_path / name) as stored:
            assert stored["format"] == (2 if settings else 1)
            assert set(RADIOS) & set(stored) == set(settings)


def test_a_stored_format_2_file_keeps_loading():
    instance = load_instance(DATA / "tiny-format-2.npz")
    assert (instance.access_max_bits_per_hz, instance.backhaul_max_bits_per_hz) == (7.40625, 5.900855)
    rates_mbps = score(instance, solve(instance, "smpc")).link_rate_mbps
    assert 5 < rates_mbps.max() / instance.backhaul_mhz < 5.900855


def test_a_ceiling_in_a_format_1_file_counts_with_a_warning(tmp_path):
    np.savez(tmp_path / "case.npz", format=1, **vars(generate(load_scenario("tiny", **RADIOS), 0)))
    with pytest.warns(UserWarning, match="set 'format' to 2"):
        assert load_instance(tmp_path / "case.npz").backhaul_max_bits_per_hz == 5.900855
