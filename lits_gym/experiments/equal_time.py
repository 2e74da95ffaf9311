"""The row of annealing that takes about as long as an agent.

Its budget follows from counts of work and not from a clock, so that a seed gives one result.
"""

import dataclasses

import numpy as np

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.seeds import evaluation_seed
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.tasks import find_task
from lits_gym.experiments.comparison import Comparison, checked_env
from lits_gym.experts.anneal import finished_run
from lits_gym.policies.agent import Agent
from lits_gym.policies.lookup import make_policy

# Measured on the presets, with the shipped agent. Only their ratios count.
_USER_TURN_US, _UTILITY_TURN_US, _SWAP_US = 23.0, 33.0, 0.65  # an antenna's turn has a swap for each unit
_MOVE_US, _EXACT_MOVE_US, _STAGES_US = 0.25, 1.1, 14_000.0  # any move, one that a bound lets by, and a run
_FUNCTION_MOVES_PER_TURN = 230  # under a function of `Rates`, whose calls take most of either's time
_PILOT_MOVES = 20_000
_MOST_SWEEPS = 8  # by then one mostly changes nothing, which ends its phase


def with_equal_time_anneal(comparison: Comparison) -> Comparison:
    """On the single-slot tasks with users. It follows the length of the first agent's episodes."""
    task = find_task(comparison.task)
    if not (task.is_single_slot and task.has_users):
        return comparison
    agents = (each for each in map(make_policy, comparison.entrants().values()) if isinstance(each, Agent))
    given = {**comparison.budget.env_settings, **comparison.env_settings}
    lengths = next(agents, Agent({})).lengths_on(task, given)
    env = checked_env(dataclasses.replace(comparison, env_settings={**lengths, **comparison.env_settings}))
    env.begin(evaluation_seed(comparison.first_seed), None)
    name = f"anneal:{float(f'{max(_moves(env, comparison.budget.samples), 1):.1e}'):.0f}"  # to two digits
    return dataclasses.replace(comparison, for_own_task={name: name})


def _moves(env: MatchingEnv, episodes: int) -> float:
    schedule, instance = env.schedule, env.instance
    sweeps, is_user = np.minimum(schedule.sweeps, _MOST_SWEEPS) * episodes, schedule.turns == Turn.USER
    users, antennas = len(schedule.users) * sweeps[is_user].sum(), schedule.antennas * sweeps[~is_user].sum()
    if env.calls_objective:
        return _FUNCTION_MOVES_PER_TURN * (users + antennas)
    agent_us = users * (_UTILITY_TURN_US if env.objective else _USER_TURN_US)
    agent_us += antennas * _SWAP_US * instance.satellites * instance.backhaul_subchannels
    # Where the backhaul binds, fewer moves fail by the cheap bound, and under a `Utility` none do.
    pilot = finished_run(instance, np.random.default_rng(0), _PILOT_MOVES, None, env.objective)
    move_us = _MOVE_US + _EXACT_MOVE_US * pilot.users.exact_moves[0] / _PILOT_MOVES
    return max(agent_us - _STAGES_US, agent_us / 4) / move_us
