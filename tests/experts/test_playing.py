"""Solvers as players of the environments."""

import numpy as np
import pytest

from lits_gym import load_scenario, make_policy, score
from lits_gym.envs.tasks import TASKS
from lits_gym.experts.solvers import SOLVERS
from lits_gym.network.rates import own_value_of
from lits_gym.policies.policy import episode

SMALL = {
    "users": 40,
    "tscs": 4,
    "lscs": 5,
    "radius_m": 400,
    "access_subchannels": 4,
    "backhaul_subchannels": 3,
}
MOVES = 5000


@pytest.mark.parametrize(
    "settings", [{}, {"objective": "proportional-fair", "repair": "cheapest"}], ids=["paper", "own"]
)
@pytest.mark.parametrize(
    ("task", "overload", "more"),
    [
        ("joint", "masked", {"rounds": 2}),
        ("joint", "masked", {"rounds": 0}),
        ("association", "masked", {}),
        ("association", "priced", {}),
        ("backhaul", "masked", {}),
    ],
    ids=str,
)
@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_ends_on_its_answer_and_the_rewards_add_up(name, task, overload, more, settings):
    if task == "backhaul":
        settings = {"objective": settings.get("objective")}
    policy = make_policy(name)
    policy.solver = policy.solver.configured(moves=MOVES)
    for seed, preset in enumerate(["paper", "paper-3kb", "storm"]):
        scenario = load_scenario(preset, **SMALL)
        env = TASKS[task].make_env(scenario=scenario, shortlist=None, overload=overload, **more, **settings)
        first, *steps = episode(env, policy, seed)
        solver = policy.solver.configured(objective=env.objective, repair=settings.get("repair"))
        answer, last = solver.solve(env.instance, task, np.random.default_rng(seed)), steps[-1].info
        assert env.allocation == answer
        assert not any(step.info["masked_action"] for step in steps)
        assert last["repaired_users"] == 0
        assert overload == "priced" or max(step.info["cost"] for step in steps) < 1e-5
        assert sum(step.reward for step in steps) == pytest.approx(
            last["lagrangian"] - first.info["lagrangian"]
        )
        if env.objective:
            assert last["objective"] == pytest.approx(
                own_value_of(env.objective, env.instance, answer, env.has_users)
            )
        else:
            assert last["objective"] == pytest.approx(score(env.instance, answer).objective)


@pytest.mark.filterwarnings("ignore:a policy chose a move")
@pytest.mark.parametrize("settings", [{"shortlist": 12}, {"shortlist": None, "channel_error_db": 3}], ids=str)
def test_the_rewards_add_up_on_a_shortlist_and_under_channel_error(settings):
    scenario = load_scenario("storm", **SMALL)
    env = TASKS["joint"].make_env(scenario=scenario, rounds=1, objective="qos:4", **settings)
    first, *steps = episode(env, make_policy("tuasa-smpc"), 0)
    assert not any(step.info["masked_action"] for step in steps)
    assert score(env.instance, env.allocation).violations == []
    gain = steps[-1].info["lagrangian"] - first.info["lagrangian"]
    assert sum(step.reward for step in steps) == pytest.approx(gain)


@pytest.mark.parametrize("name", ["tuasa-smpc", "greedy"])
def test_under_priced_overload_a_solvers_actions_replay_its_episode(name):
    scenario = load_scenario("storm", **SMALL)
    played, replayed = (
        TASKS["joint"].make_env(scenario=scenario, shortlist=None, overload="priced", rounds=2)
        for _ in range(2)
    )
    _, *steps = episode(played, make_policy(name), 0)
    replayed.reset(seed=0)
    assert [replayed.step(step.action)[1] for step in steps] == [step.reward for step in steps]
    assert replayed.allocation == played.allocation
