"""The environments in PettingZoo's two forms. They need the `pettingzoo` extra."""

from typing import Any

from lits_gym.envs.tasks import TASKS, find_task
from lits_gym.errors import InputError, require_extra

__all__ = ["aec_env", "parallel_env"]


def aec_env(
    task: str = "joint", *, rewards: str = "shared", version: int | None = None, **settings: Any
) -> Any:
    """A single-slot task as an `AECEnv`, whose agents `user_j` and `antenna_a` take turns.

    Args:
        task: "joint", "association" or "backhaul".
        rewards: "shared" gives each step's reward to all the agents, and "own" to the one that moved.
        version: Of the task's environment, as in its id. Default: the newest.
        **settings: The arguments of that environment, such as `scenario` and `shortlist`.
    """
    require_extra("pettingzoo", "aec_env", "pettingzoo")
    from lits_gym.multi_agent.turns import TurnsEnv

    return TurnsEnv(task, rewards, settings, version)


def parallel_env(task: str = "traffic", *, rewards: str | None = None, **settings: Any) -> Any:
    """A task of many slots as a `ParallelEnv`, whose agents choose at once from what they see.

    Args:
        task: "traffic", whose agents are `terminal_s`, or "mobility", whose agents are `user_j`.
        rewards: "shared" gives every agent the whole network's, and "own" its own part. Moving users also
            have "difference", which is what an agent adds to the whole. Default: that, or else "shared".
        **settings: The arguments of the task's environment, such as `scenario`.
    """
    require_extra("pettingzoo", "parallel_env", "pettingzoo")
    from lits_gym.multi_agent.simultaneous import PlayersEnv
    from lits_gym.multi_agent.terminals import TerminalsEnv

    found, given = find_task(task), {} if rewards is None else {"rewards": rewards}
    if found.is_simultaneous:
        return PlayersEnv(found.make_env(**given, **settings))  # type: ignore[arg-type]
    if found.name != TerminalsEnv.task_name:
        known = [TerminalsEnv.task_name, *(name for name, each in TASKS.items() if each.is_simultaneous)]
        raise InputError(f"parallel_env plays {' or '.join(known)}, not {found.name}")
    return TerminalsEnv(given.get("rewards", "shared"), settings)
