"""The tasks by name: each one's environment, what it is judged by, and its baselines."""

from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import gymnasium

from lits_gym.envs.base import MatchingEnv
from lits_gym.envs.observation import Layout
from lits_gym.envs.source import own_arguments
from lits_gym.errors import InputError, unknown_name


class Task(NamedTuple):
    name: str
    env_ids: tuple[str, str]  # with the observations of -v0, and of -v1
    metric: str  # the key of the last step's `info` that it is judged by
    expert: str  # the policy that ratios are taken against
    baselines: tuple[str, ...]  # the other rows of a default comparison
    scenario: str = "paper"  # the default
    settings: Mapping[str, Any] = {}  # arguments of the environment that make it this task
    sign: int = 1  # −1 where less of the metric is better

    @property
    def layout(self) -> Layout:
        """Of the environment that is trained on."""
        return self._env_class(1).layout

    def make_env(self, version: int = 0, **settings: Any) -> MatchingEnv:
        """The bare environment, without Gymnasium's checking wrappers."""
        return self._env_class(version)(**{**self.settings, **settings})

    def env_arguments(self) -> list[str]:
        """The keywords of its -v1 environment that are the user's to set, scenario settings aside."""
        fixed = ("instance", "render_mode", *self.settings)
        return [name for name in own_arguments(self._env_class(1)) if name not in fixed]

    def settings_from(self, goal: "Task", settings: Mapping[str, Any]) -> dict[str, Any]:
        """Those of another task's environment arguments that mean the same in this one."""
        if self.env_ids == goal.env_ids:
            return dict(settings)
        shared = {"shortlist", "equal_power", "multipliers", "channels"}.intersection(self.env_arguments())
        return {name: each for name, each in settings.items() if name in shared}

    def _env_class(self, version: int) -> type[MatchingEnv]:
        entry_point = str(gymnasium.registry[self.env_ids[version]].entry_point)
        return cast(type[MatchingEnv], gymnasium.envs.registration.load_env_creator(entry_point))


def _ids(name: str) -> tuple[str, str]:
    return f"lits_gym/{name}-v0", f"lits_gym/{name}-v1"


_SIMPLE = ("best-response", "greedy", "random")
_PASS = ("smpc-warm", "highest-elevation", "longest-view", "smpc-forecast", "best-response")
_TRAFFIC = ("longest-view", "max-weight", "best-response", "headroom")
TASKS = {
    task.name: task
    for task in (
        Task("joint", _ids("LITS"), "objective", "tuasa-smpc", _SIMPLE),
        Task("association", _ids("Association"), "objective", "tuasa", _SIMPLE),
        Task("backhaul", _ids("Backhaul"), "backhaul_mbps", "smpc", _SIMPLE),
        Task("pass", _ids("Pass"), "backhaul_mbps", "smpc", _PASS, "starlink", {"backhaul_only": True}),
        Task("pass-joint", _ids("Pass"), "objective", "smpc", _PASS, "starlink"),
        Task("traffic", ("lits_gym/Traffic-v0",) * 2, "cost_mbps", "smpc", _TRAFFIC, "traffic", sign=-1),
    )
}


def find_task(name: str) -> Task:
    if not isinstance(name, str) or name.lower() not in TASKS:
        raise InputError(unknown_name("task", str(name), TASKS))
    return TASKS[name.lower()]
