"""PettingZoo's two forms, against its own tests and against the Gymnasium environments."""

import numpy as np
import pytest
from envs.catalogue import SMALL
from pettingzoo import test as zoo_tests

from lits_gym import InputError, make_policy, play, score
from lits_gym.envs.tasks import TASKS
from lits_gym.multi_agent import aec_env, parallel_env
from lits_gym.network.backhaul import NONE

BRIEF = {"joint": {"rounds": 2}, "association": {}, "backhaul": {"sweeps": 3}}
QUEUES = {"lscs": 4, "duration_s": 30, "buffer_mbit": 400, "offered_mbps": 900, "backhaul_subchannels": 2}


@pytest.mark.filterwarnings("ignore::UserWarning")  # its advice against observations that are dicts
@pytest.mark.parametrize("task", BRIEF)
def test_turns_pass_pettingzoos_tests(task, capsys):
    zoo_tests.api_test(aec_env(task, scenario="tiny", **BRIEF[task]), num_cycles=200)
    zoo_tests.seed_test(lambda: aec_env(task, scenario="tiny", **BRIEF[task]))
    assert "Passed API test" in capsys.readouterr().out


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rewards", ["shared", "own"])
def test_terminals_pass_pettingzoos_tests(rewards, capsys):
    zoo_tests.parallel_api_test(parallel_env(rewards=rewards, **QUEUES), num_cycles=20)
    zoo_tests.parallel_seed_test(lambda: parallel_env(rewards=rewards, **QUEUES))
    assert "Passed Parallel API test" in capsys.readouterr().out


@pytest.mark.parametrize("rewards", ["shared", "own"])
@pytest.mark.parametrize("task", BRIEF)
@pytest.mark.parametrize(
    "more", [{"objective": "qos:4"}, {"channel_error_db": 2, "overload": "priced"}], ids=str
)
def test_turns_are_the_gymnasium_environment_step_for_step(task, rewards, more):
    settings = {"scenario": SMALL, **BRIEF[task], **more}
    env, single = aec_env(task, rewards=rewards, **settings), TASKS[task].make_env(**settings)
    rng = np.random.default_rng(0)
    env.reset(seed=3)
    observation, total, earned = single.reset(seed=3)[0], 0.0, dict.fromkeys(env.agents, 0.0)
    for agent in env.agent_iter():
        seen, reward, is_over, _, _ = env.last()
        earned[agent] += reward
        action = None if is_over else rng.choice(np.flatnonzero(seen["action_mask"]))
        if not is_over:
            assert np.array_equal(seen["observation"], observation)
            assert np.array_equal(env.state(), single.layout.split(observation)[0])
            assert agent.endswith(f"_{single.player}")
            observation, reward, *_ = single.step(action)
            total += reward
        env.step(action)
    assert env.core.allocation == single.allocation
    paid = list(earned.values()) if rewards == "shared" else [sum(earned.values())]
    assert paid == pytest.approx([total] * len(paid))


def play_at_random(env, seed):
    seen, rng = env.reset(seed=seed)[0], np.random.default_rng(seed)
    earned = dict.fromkeys(env.agents, 0.0)
    while env.agents:
        actions = {agent: rng.choice(np.flatnonzero(each["action_mask"])) for agent, each in seen.items()}
        seen, rewards, _, _, infos = env.step(actions)
        assert not score(env.core.instance, env.core.allocation).violations
        earned = {agent: each + rewards[agent] for agent, each in earned.items()}
    return np.array(list(earned.values())), infos["terminal_0"]


def test_rewards_are_each_queues_cost_or_the_sum_of_them():
    own, _ = play_at_random(env := parallel_env(rewards="own", **QUEUES), 1)
    shared, info = play_at_random(parallel_env(**QUEUES), 1)
    queues = env.core.queues
    assert own == pytest.approx(-np.sum(queues.lost_mbit, 0) - 0.05 * 5 * np.sum(queues.held_mbit, 0))
    assert shared == pytest.approx([own.sum()] * 4)
    assert own.sum() == pytest.approx(-30 * info["cost_mbps"]) != 0


def test_terminals_get_the_traffic_of_the_central_task():
    play_at_random(env := parallel_env(**QUEUES), 2)
    central = TASKS["traffic"].make_env(**QUEUES)
    play(central, make_policy("smpc"), 2)
    assert np.array_equal(env.core.queues.offered_mbit, central.queues.offered_mbit)


@pytest.mark.parametrize(
    ("backlogs_mbit", "winner"), [([1, 9, 5, 0], 1), ([1, 5, 9, 0], 2), ([9, 5, 5, 0], 0), ([5, 5, 5, 0], 0)]
)
def test_a_clash_goes_to_the_longest_backlog_and_a_tie_to_the_holder(backlogs_mbit, winner):
    env = parallel_env(**QUEUES)
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, 0))
    seen = env.step(dict.fromkeys(env.agents, 0))[0]
    backhaul = env.core.state.backhaul
    before = list(zip(backhaul.satellite[::2].tolist(), backhaul.subchannel[::2].tolist(), strict=True))
    wanted = 2 + before[0][0] * 2 + before[0][1]  # terminal 0 holds it
    assert all(seen[f"terminal_{each}"]["action_mask"][wanted] for each in (1, 2))
    env.core.queues.backlog_mbit[:] = backlogs_mbit
    env.step({"terminal_1": wanted, "terminal_2": wanted})
    expected = [(NONE, NONE), *before[1:]]
    expected[winner] = before[0]
    assert list(zip(backhaul.satellite[::2], backhaul.subchannel[::2], strict=True)) == expected


def test_a_terminal_sees_no_other_queue():
    env = parallel_env(**QUEUES)
    before = env.reset(seed=0)[0]
    forecast = env.core.forecast
    forecast.backlog_mbit[1:] = forecast.recent_mbps[1:] = forecast.usual_mbps[1:] = 123.0
    after = env._observations()
    same = [np.array_equal(before[agent]["observation"], after[agent]["observation"]) for agent in env.agents]
    assert same == [True, False, False, False]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: aec_env("traffic"), "parallel_env plays traffic"),
        (lambda: aec_env(rewards="share"), "did you mean 'shared'"),
        (lambda: aec_env("association", users=0), "nobody to play"),
        (lambda: aec_env(version=1), "no version 1: it plays LITS-v3"),
        (lambda: parallel_env(sweeps=2), "takes no sweeps"),
    ],
)
def test_a_mistake_is_named(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
