"""`clairvoyant`: what it foresees, that foreseeing changes nothing, and what it gains."""

import dataclasses
import math

import numpy as np
import pytest
from envs.catalogue import PASS, STRICT, TRAFFIC, make

from lits_gym import InputError, RematchPolicy, make_policy, play
from lits_gym.cli import main
from lits_gym.envs.tasks import TASKS
from lits_gym.envs.tasks.traffic.clairvoyant import clairvoyant
from lits_gym.envs.tasks.traffic.future import Future
from lits_gym.envs.tasks.traffic.rules import headroom
from lits_gym.network.backhaul import new_backhaul
from lits_gym.policies.policy import episode

pytestmark = STRICT


def _shadowed(instance, rng):
    loss = rng.uniform(0.2, 1.0, instance.backhaul_snr_per_w.shape)
    return dataclasses.replace(instance, backhaul_snr_per_w=instance.backhaul_snr_per_w * loss)


def _channels_met(env, policy, seed):
    """Each slot's, as the episode serves it."""
    met, end_slot = [], env._end_slot

    def noting():
        met.append(new_backhaul(env.instance).snr_per_w)
        return end_slot()

    env._end_slot = noting
    play(env, policy, seed)
    del env._end_slot
    return np.array(met)


@pytest.mark.parametrize("settings", [{}, {"channels": _shadowed}])
def test_it_foresees_the_arrivals_and_channels_that_every_policy_then_meets(settings):
    env, futures = make(TRAFFIC, duration_s=40, **settings).unwrapped, []

    def noting(env):
        futures.append(Future(env))
        return clairvoyant(env)

    met = _channels_met(env, RematchPolicy("noting", noting), 3)
    offered_mbit, next_draw = env.queues.offered_mbit, env.np_random.random()
    assert len(met) == 8
    assert not np.allclose(met[0], met[1])
    assert np.array_equal([each.snr_per_w for future in futures for each in future.backhauls], met)
    assert np.array_equal(5 * np.vstack([future.offered_mbps for future in futures]), offered_mbit)

    assert np.array_equal(_channels_met(env, make_policy("smpc"), 3), met)
    assert np.array_equal(env.queues.offered_mbit, offered_mbit)
    assert env.np_random.random() == next_draw


def test_a_search_whose_answer_is_not_used_leaves_the_episode_as_it_was():
    def wasteful(env):
        clairvoyant(env)
        return headroom(env)

    env = make(TRAFFIC, duration_s=45).unwrapped
    plain, searched = (
        [(step.observation.tolist(), step.reward) for step in episode(env, RematchPolicy("rule", rule), 1)]
        for rule in (headroom, wasteful)
    )
    assert plain == searched


@pytest.mark.parametrize("handover_s", [0, 2, 7])
def test_the_cost_that_it_foresees_is_the_cost_that_is_paid(handover_s):
    env = TASKS["traffic"].make_env(duration_s=100, handover_s=handover_s)
    foreseen_mbit, paid_mbit = [], []

    def noting(env):
        env.install(links := headroom(env))
        backhaul = env.state.backhaul
        foreseen_mbit.extend(Future(env).costs_of(backhaul)(backhaul.power_w[None]))
        paid_mbit.append(env.cost_mbit.sum())
        return links

    info = play(env, RematchPolicy("noting", noting), 0)
    assert min(info["handovers"], info["loss"]) > 0
    assert foreseen_mbit == pytest.approx(np.diff([*paid_mbit, env.cost_mbit.sum()]))


def test_it_costs_far_less_than_headroom():
    env = TASKS["traffic"].make_env(duration_s=60)
    for seed in range(2):
        known, blind = (
            play(env, make_policy(name), seed)["cost_mbps"] for name in ("clairvoyant", "headroom")
        )
        assert known < 0.8 * blind


@pytest.mark.parametrize(
    "settings",
    [
        {"offered_mbps": 0},
        {"buffer_mbit": 0},
        {"buffer_mbit": math.inf},
        {"handover_s": 20},
        {"slots_per_rematch": 1},
        {"min_elevation_deg": 89},
        {"satellites": 0},
        {"lscs": 0},
        {"shortlist": None},
    ],
    ids=str,
)
def test_it_plays_at_the_edges_of_the_settings(settings):
    env = make(TRAFFIC, duration_s=35, **settings).unwrapped
    known, blind = (play(env, make_policy(name), 0)["cost_mbps"] for name in ("clairvoyant", "smpc"))
    assert 0 <= known <= blind + 1e-9


def test_it_needs_queues():
    with pytest.raises(InputError, match="clairvoyant needs queues"):
        play(make(PASS, backhaul_only=True), make_policy("clairvoyant"), 0)


@pytest.mark.parametrize("named", [[], ["--policies", "clairvoyant"]])
def test_a_table_has_it_only_by_name_and_then_says_that_it_knows_the_future(named, capsys):
    flags = ["--task", "traffic", "--episodes", "2", "--workers", "1", "--set", "duration_s=15", "lscs=3"]
    assert main(["compare", *named, *flags]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert ("clairvoyant" in text) == ("clairvoyant knows the coming arrivals" in text) == bool(named)
