"""What a task declares. Environments are named by entry points, so that declaring one imports nothing."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import gymnasium
from gymnasium.envs.registration import load_env_creator

from lits_gym.envs.observe.features import Turn
from lits_gym.envs.tasks.columns import Columns
from lits_gym.errors import InputError

if TYPE_CHECKING:
    from lits_gym.envs.core.env import MatchingEnv
    from lits_gym.envs.observe.layout import Layout

_TASK_BOUND = ("sweeps", "objective")  # arguments that mean something else in each environment
_USER_BOUND = ("repair", "overload")  # and nothing without users


class Env(NamedTuple):
    """One Gymnasium id."""

    name: str  # after lits_gym/
    entry_point: str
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
    policies: Mapping[str, str] = {}  # the task's own: entry points of classes with `reset` and `act`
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
    scenario: str = "paper"  # the default
    settings: Mapping[str, Any] = {}  # arguments of the environment that make it this task
    file_arguments: tuple[str, ...] = ()  # those that name a file of data for the whole network
    is_single_slot: bool = False  # so that one instance poses it, and one allocation answers it
    is_simultaneous: bool = False  # its environment is a `SimultaneousEnv`, in which nobody takes turns
    earlier_envs: tuple[Env, ...] = ()  # versions that stay registered

    @property
    def has_users(self) -> bool:
        return self.is_simultaneous or Turn.USER in self.training.turns

    @property
    def env_class(self) -> type["MatchingEnv"]:
        return cast(type["MatchingEnv"], load_env_creator(self.env.entry_point))

    @property
    def layout(self) -> "Layout | None":
        """Of its observations, if its players take turns."""
        return None if self.is_simultaneous else self.env_class.layout

    def arguments_of(self, version: int | None) -> Mapping[str, Any]:
        """Those that make its environment this version. None is the newest."""
        for env in self.env, *self.earlier_envs:
            if version is None or env.name.endswith(f"-v{version}"):
                return env.arguments
        raise InputError(f"the {self.name} task has no version {version!r:.60}: it plays {self.env.name}")

    def make_env(self, **settings: Any) -> "MatchingEnv":
        """The bare environment, without Gymnasium's checking wrappers."""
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
