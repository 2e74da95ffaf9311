"""The row of annealing that takes about as long as an agent.

Its budget follows from the episode's length and not from a clock, so that a seed gives one result.
"""

import dataclasses

import numpy as np

from lits_gym.envs.core.seeds import evaluation_seed
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.tasks import find_task
from lits_gym.experiments.comparison import Comparison, checked_env

_MOVES_PER_TURN = 50  # measured on the presets, with the shipped agent
_MOST_SWEEPS = 8  # by then one mostly changes nothing, which ends its phase


def with_equal_time_anneal(comparison: Comparison, label: str | None = None) -> Comparison:
    """On the single-slot tasks with users. The label is by default the policy's name, `anneal:MOVES`."""
    task = find_task(comparison.task)
    if not (task.is_single_slot and task.has_users):
        return comparison
    env = checked_env(comparison)
    env.begin(evaluation_seed(comparison.first_seed), None)
    schedule = env.schedule
    players = np.where(schedule.turns == Turn.USER, len(schedule.users), schedule.antennas)
    turns = int(players @ np.minimum(schedule.sweeps, _MOST_SWEEPS)) * comparison.budget.samples
    name = f"anneal:{float(f'{_MOVES_PER_TURN * max(turns, 1):.1e}'):.0f}"  # to two digits
    return dataclasses.replace(comparison, for_own_task={label or name: name})
