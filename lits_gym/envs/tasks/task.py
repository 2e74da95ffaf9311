"""What a task declares. Environments are named by entry points, so that declaring one imports nothing."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import gymnasium
from gymnasium.envs.registration import load_env_creator

from lits_gym.envs.observe.features import Turn
from lits_gym.envs.tasks.columns import Columns
from lits_gym.errors import InputError
from lits_gym.runtime.storage import user_path

if TYPE_CHECKING:
    from lits_gym.envs.core.env import MatchingEnv
    from lits_gym.envs.observe.layout import Layout

_TASK_BOUND = ("sweeps", "objective")  # arguments that mean something else in each environment
_USER_BOUND = ("repair", "overload")  # and nothing without users


def loaded(entry_point: Any) -> Any:
    return load_env_creator(entry_point) if isinstance(entry_point, str) else entry_point


class Env(NamedTuple):
    """One Gymnasium id."""

    name: str  # after lits_gym/
    entry_point: Any  # as text, or the class of a user's task
    vector_entry_point: str | None = None
    arguments: Mapping[str, Any] = {}  # by which it differs from its newest version

    @property
    def id(self) -> str:
        return f"lits_gym/{self.name}"

    def register(self) -> None:
        if self.id not in gymnasium.registry:  # tasks may share one
            gymnasium.register(self.id, self.entry_point, vector_entry_point=self.vector_entry_point)


class Baselines(NamedTuple):
    """The policies that stand beside a user's in a table."""

    expert: str  # which ratios are taken against
    others: tuple[str, ...]  # the other rows of a default comparison
    rival: str = "best-response"  # a strong rule, which every table has and also divides by
    policies: Mapping[str, Any] = {}  # the task's own: classes with `reset` and `act`, or their entry points
    rules: Mapping[str, str] = {}  # more of them: entry points of functions for `RematchPolicy`
    notes: Mapping[str, str] = {}  # what a table that has one of either says after its label

    @property
    def rival_ratio(self) -> str:
        """The key of a ratio to the rival."""
        return f"ratio_to_{self.rival.replace('-', '_')}"


class Training(NamedTuple):
    """How a run learns the task."""

    turns: tuple[Turn, ...] = ()  # whose scorers it trains
    short_episodes: Mapping[str, Any] = {}  # arguments for PPO's episodes, so that updates come often
    companion: tuple[str, Mapping[str, Any]] | None = None  # a task that is learned beside it, with arguments
    script: str = "ppo.py"  # in train/: what `lits train` runs
    algorithms: Mapping[str, Mapping[str, Any]] = {"ppo": {}}  # each with the arguments that it needs


class Task(NamedTuple):
    name: str
    env: Env
    columns: Columns
    baselines: Baselines
    training: Training
    scenario: Any = "paper"  # the default
    settings: Mapping[str, Any] = {}  # arguments of the environment that make it this task
    file_arguments: tuple[str, ...] = ()  # those that may name a file of data for the whole network
    is_single_slot: bool = False  # so that one instance poses it, and one allocation answers it
    is_simultaneous: bool = False  # its environment is a `SimultaneousEnv`, in which nobody takes turns
    earlier_envs: tuple[Env, ...] = ()  # versions that stay registered
    is_own: bool = False  # the user's, by `register_task`
    source: str = ""  # of such a task, as file.py:name, if another process can load it

    @property
    def reference(self) -> str:
        """What a job or a run calls it."""
        return self.source or self.name

    @property
    def has_users(self) -> bool:
        return self.is_simultaneous or Turn.USER in self.training.turns

    @property
    def env_class(self) -> type["MatchingEnv"]:
        return loaded(self.env.entry_point)

    @property
    def layout(self) -> "Layout | None":
        """Of its observations, if its players take turns."""
        return None if self.is_simultaneous else self.env_class.layout

    def names_a_file(self, argument: str, value: Any) -> bool:
        """Whether this argument of the environment is a file of data for the whole network."""
        is_path = argument in self.file_arguments and isinstance(value, str | os.PathLike)
        return is_path and os.path.isfile(user_path(value))  # noqa: PTH113 (never raises)

    def arguments_of(self, version: int | None) -> Mapping[str, Any]:
        """Those that make its environment this version. None is the newest."""
        for env in self.env, *self.earlier_envs:
            if version is None or env.name.endswith(f"-v{version}"):
                return env.arguments
        raise InputError(f"the {self.name} task has no version {version!r:.60}: it plays {self.env.name}")

    def make_env(self, **settings: Any) -> "MatchingEnv":
        """The bare environment, without Gymnasium's checking wrappers."""
        if self.is_own:
            return self.env_class.of_task(self.name, settings.pop("scenario", self.scenario), settings)  # type: ignore[attr-defined]
        return self.env_class(**{**self.settings, **settings})

    def env_arguments(self) -> dict[str, Any]:
        """The environment's keywords that are the user's to set, with their defaults."""
        fixed = ("instance", "render_mode", *self.settings)
        return {name: each for name, each in self.env_class.defaults().items() if name not in fixed}

    def settings_from(self, goal: "Task", settings: Mapping[str, Any]) -> dict[str, Any]:
        """Those of another task's environment arguments that mean the same in this one."""
        if self.env == goal.env:
            return dict(settings)
        shared = set(self.env_arguments()).difference(_TASK_BOUND, () if self.has_users else _USER_BOUND)
        return {name: each for name, each in settings.items() if name in shared}
