"""Compiling what a task's environment and its built-in players need, in two halves of like cost.

A turn's large kernels come first, each in one process. Then come the two kernels that call them all.
"""

import numpy as np

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.moves import make_swap, prepare_swaps
from lits_gym.envs.core.rewards import REPORT, update_value
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.core.turns import Buffers, play_turns
from lits_gym.envs.observe.critic_state import summarise_users, survey_offers
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.layout import SHARED, new_candidates
from lits_gym.envs.observe.rules import Rules
from lits_gym.envs.observe.swap_features import describe_antenna
from lits_gym.envs.observe.user_features import describe_user
from lits_gym.envs.tasks import TASKS, Task, find_task
from lits_gym.network.backhaul import new_backhaul
from lits_gym.network.generate import generate
from lits_gym.policies.autoplay import play_sweep_kernel
from lits_gym.policies.experts import BestResponse
from lits_gym.runtime.compiled import compile_for
from lits_gym.runtime.precompile import precompile


def warm_up(task: Task, cores: int) -> None:
    """Do so on a first run. Where players act at once there is little to compile."""
    if not task.is_simultaneous:
        rounds = (_first_half, _second_half), (_turns, _sweeps)
        alike = next(name for name, each in TASKS.items() if each.layout is task.layout)  # the same kernels
        precompile((play_turns, play_sweep_kernel), rounds, alike, cores)


def _any_buffers() -> Buffers:
    """Only their types matter. An environment's own would first need kernels of both halves."""
    instance, rules = generate("tiny", 0), Rules(False, False, 0, False, False)
    out, report = new_candidates(SHARED, 1), np.zeros(1, REPORT)
    return SlotState(instance, new_backhaul(instance), None, [], rules=rules, out=out, report=report).buffers


def _begun(task: str) -> MatchingEnv:
    env = find_task(task).make_env()
    env.begin(0, None)
    return env


def _first_half(task: str) -> None:
    b = _any_buffers()
    compile_for(describe_user, b.access, b.multipliers, b.memory, b.moves, b.out, b.rules, 0, 0, 0.0)
    compile_for(update_value, b.rewards, b.access, b.backhaul, b.multipliers, b.task, True, True)
    _begun(task)


def _second_half(_: str) -> None:
    b = _any_buffers()
    network, work = (b.backhaul, b.access, b.multipliers), b.swap_work
    compile_for(make_swap, b.backhaul, b.access, work, b.rules, 0, 0)
    compile_for(prepare_swaps, *network, work, b.moves, b.rules, 0)
    compile_for(describe_antenna, *network, b.task, work, b.moves, b.out, b.rules, 0, 0.0)
    compile_for(survey_offers, b.access, b.offers, 0)
    compile_for(summarise_users, b.access, b.offers, b.schedule.users, b.out.context)


def _turns(task: str) -> None:
    _begun(task).observe()


def _sweeps(task: str) -> None:
    BestResponse().play_sweep(_begun(task), Turn.USER, 0)
