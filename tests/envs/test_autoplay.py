"""Sweeps in compiled code, against the same policy stepping through Gymnasium's wrappers."""

import gymnasium
import numpy as np
import pytest
from envs.catalogue import (
    BRIEF,
    SMALL,
    UNRESTRICTED,
)

from lits_gym import Turn, make_policy, play
from lits_gym.envs.observe.layout import SHARED
from lits_gym.envs.tasks import TASKS
from lits_gym.policies.agent import Agent, Scorer
from lits_gym.policies.policy import episode

MULTIPLIERS = {"tight": "tight", "dual": "dual", "one": 0.3, "each": np.linspace(0.05, 0.9, SMALL.cells)}


def random_agent(temperature=30.0):
    rng = np.random.default_rng(0)
    shapes = (2, SHARED.row_width), (4, SHARED.row_width), 4, 4
    return Agent(
        {turn: Scorer(*(rng.normal(size=shape) for shape in shapes), [temperature]) for turn in Turn}
    )


def counted_play(env, policy, seed):
    steps = list(episode(env, policy, seed, every_step=False))
    return steps[-1].info, len(steps)


@pytest.mark.parametrize(
    ("multipliers", "form"),
    [("tight", {}), ("dual", {"overload": "priced"}), ("one", {"shortlist": None}), ("each", UNRESTRICTED)],
    ids=str,
)
@pytest.mark.parametrize("task_name", ["joint", "association", "pass-joint"])
@pytest.mark.parametrize("name", ["best-response", "agent"])
def test_compiled_sweeps_end_on_the_same_allocation(name, task_name, multipliers, form):
    task, policy = TASKS[task_name], random_agent() if name == "agent" else make_policy(name)
    settings = {"scenario": SMALL, "multipliers": MULTIPLIERS[multipliers], **BRIEF[task.env.id], **form}
    bare, wrapped = task.make_env(**settings), gymnasium.make(task.env.id, **settings)
    objectives = []
    for seed in range(3):
        quick_info, quick_steps = counted_play(bare, policy, seed)
        info, steps = counted_play(wrapped, policy, seed)
        assert quick_steps < steps / 2
        assert bare.allocation == wrapped.unwrapped.allocation
        assert quick_info["objective"] == info["objective"]
        assert quick_info["lagrangian"] == info["lagrangian"]
        objectives.append(info["objective"])
    assert max(objectives) > 0


def test_the_random_agent_does_sample():
    env, allocations = TASKS["association"].make_env(scenario=SMALL), []
    for agent in random_agent(), random_agent(temperature=0.0):
        play(env, agent, seed=0)
        allocations.append(env.allocation)
    assert allocations[0] != allocations[1]
