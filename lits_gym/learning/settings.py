"""Everything that decides what a training run learns, with its default. Each field is also a flag."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

import tyro

from lits_gym.envs.observe.features import Turn
from lits_gym.envs.tasks import DEFAULT_TASK, TASK_NAMES, find_task
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.errors import InputError, as_list, require_count, require_number, unknown_name
from lits_gym.policies.agent import Agent
from lits_gym.policies.own_metrics import metric_name
from lits_gym.runtime.references import is_reference

INITIAL_WEIGHTS = ("zero", "gain")
_HIDDEN_UNITS, _MOST_ENVS = 32, 4096


@dataclass(frozen=True)
class PpoSettings:
    """MaskablePPO."""

    learning_rate: float = 0.02
    """At the start; it falls linearly."""
    episodes: int | None = None
    """Whole episodes in an update. None: as many as fit in update_steps, from 8 to 64."""
    group_size: int = 1
    """Episodes that share an instance."""
    minibatches: int = 24
    """In an epoch."""
    epochs: int = 4
    """In an update."""
    gae_lambda: float = 0.0
    """Of the advantage estimate. Rewards are not discounted."""
    clip_range: float = 0.2
    """Of PPO's probability ratio."""
    ent_coef: float = 0.04
    """The weight of the entropy bonus."""
    separate_critics: bool = True
    """Give each scenario and task its own critic, and normalise the advantages within each."""
    update_steps: int = 7_500
    """About how many steps an update has, unless episodes is given."""

    def __post_init__(self) -> None:
        for name in ("update_steps", "group_size", "minibatches", "epochs"):
            require_count(f"ppo.{name}", getattr(self, name), 1)
        for name in ("learning_rate", "gae_lambda", "clip_range", "ent_coef"):
            require_number(f"ppo.{name}", getattr(self, name), 0, 1)
        if self.episodes is not None:
            require_count("ppo.episodes", self.episodes, 2, _MOST_ENVS)
            if self.episodes % self.group_size:
                raise InputError(f"ppo.episodes ({self.episodes}) must be a multiple of ppo.group_size")

    def episodes_for(self, episode_steps: int) -> int:
        """In an update. By default its steps are few enough for updates to come often, and to fit memory."""
        return self.episodes or min(max(self.update_steps // episode_steps, 8), 64)


@dataclass(frozen=True, kw_only=True)
class Settings:
    task: Annotated[str, tyro.conf.arg(help=f"One of {TASK_NAMES}.")] = DEFAULT_TASK
    algorithm: str = "ppo"
    """On the mobility task also mappo, dqn or sac, and on a task of your own mappo."""
    steps: int = 540_000
    """The environment steps to learn for. There is at least one update, unless this is 0."""
    seed: int = 0
    """Same seed, same agent."""
    imitate: str | None = None
    """Record this policy's episodes and clone them, before PPO."""
    start_from: str | None = None
    """Start from this agent or run, in place of a blank one."""
    handover_s: float | None = None
    """Under moving satellites: how long a handover silences an antenna. Default: the environment's."""
    hidden_units: int | None = None
    """The width of each scorer. Default: 32, or that of the agent to start from."""
    hidden_layers: int | None = None
    """Its depth. Default: 1, or that of the agent to start from."""
    initial_weights: str = "zero"
    """Of a new scorer. zero: all actions score alike. gain: it starts out much like best-response."""
    temperature: float = 0.0
    """How randomly the finished agent acts at first. With 0 it takes its likeliest action."""
    companion_share: float = 0.125
    """Further environments, over the task's own, that play swaps alone so that the agent learns those too."""
    narrowband_share: float = 0.25
    """Further environments with a narrower Ka band, so that the links matter even where backhaul is ample."""
    narrowband_factor: float = 0.125
    """Their Ka bandwidth, over the scenario's."""
    few_links_share: float = 0.5
    """Further environments with links for only half of the terminals, so that it matters who gets one."""
    other_objectives: tuple[str, ...] = ()
    """Further environments on the first scenario, so that the agent learns these named objectives too."""
    ppo_users: int = 100
    """PPO's instances are cut down to this many users, at the same density."""
    ppo_rounds: int | None = 3
    """PPO's episodes have this many rounds, where a task has rounds and --set names none."""
    ppo_sweeps: int | None = None
    """And at most this many sweeps in a row, where --set names none. None: the task's choice."""
    validation_episodes: int = 12
    """Instances for the learning curves, and for choosing the best agent."""
    metric: tuple[str, ...] = ()
    """Columns of your own for validation and the closing comparison, each named as file.py:function."""
    best_by: str | None = None
    """The column that chooses the best agent, in place of the task's metric. min:NAME if less is better."""
    episodes: int = 30
    """Unseen instances for the closing comparison. 0 leaves it out."""
    ppo: PpoSettings = PpoSettings()
    env_version: tyro.conf.Suppress[int | None] = None  # of `LITS`, if a script asks for an earlier one
    env: tyro.conf.Suppress[Mapping[str, Any]] = field(default_factory=dict)  # the environment's arguments

    def __post_init__(self) -> None:
        for name in ("steps", "seed", "episodes"):
            require_count(name, getattr(self, name), 0)
        for name in ("ppo_users", "validation_episodes"):
            require_count(name, getattr(self, name), 1)
        for name, most in ("hidden_units", 1024), ("hidden_layers", 16):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), 1, most)
        if self.ppo_rounds is not None:
            require_count("ppo_rounds", self.ppo_rounds, 0)
        if self.ppo_sweeps is not None:
            require_count("ppo_sweeps", self.ppo_sweeps, 1)
        find_task(DEFAULT_TASK).arguments_of(self.env_version)
        if self.initial_weights not in INITIAL_WEIGHTS:
            raise InputError(unknown_name("initial_weights", str(self.initial_weights), INITIAL_WEIGHTS))
        require_number("temperature", self.temperature, 0, 1000)
        for name in ("companion_share", "narrowband_share", "few_links_share"):
            require_number(name, getattr(self, name), 0, 1)
        require_number("narrowband_factor", self.narrowband_factor, 0.001, 1)
        if not (self.steps or self.imitate):
            raise InputError("with 0 steps and nothing to imitate there is nothing to train")
        task = find_task(self.task)
        split_settings(task, self.env, handover_s=self.handover_s)
        vars(self).update(algorithm=str(self.algorithm).lower(), metric=tuple(as_list(self.metric)))
        vars(self).update(other_objectives=tuple(as_list(self.other_objectives)))
        for name in self.other_objectives:
            split_settings(task, {"objective": name})
            if not isinstance(name, str) or is_reference(name):
                raise InputError(f"other_objectives takes named ones, such as qos:4, not {name!r:.60}")
        if self.other_objectives and task.is_simultaneous:
            raise InputError(f"on the {task.name} task a network learns one objective")
        columns = [*task.columns.printed, *map(metric_name, self.metric)]
        if (chosen := self.criterion()) and chosen[0] not in columns:
            raise InputError(
                f"best_by: {unknown_name('column', chosen[0], columns)} (--metric adds your own)"
            )
        if self.algorithm not in task.training.algorithms:
            cause = unknown_name("algorithm", self.algorithm, task.training.algorithms)
            raise InputError(f"on the {task.name} task: {cause}")
        for name, needed in task.training.algorithms[self.algorithm].items():
            if self.env.get(name, needed) != needed:
                raise InputError(f"{self.algorithm} needs {name}={needed}, not {self.env[name]}")
        if task.is_simultaneous and self.imitate:
            raise InputError(f"imitation trains scorers of moves, and the {task.name} task has none")
        if str(self.env.get("observation")).lower() == "channels" and (self.imitate or self.start_from):
            raise InputError(
                "an agent or a clone scores features, so a run on channels cannot start from one"
            )

    def criterion(self) -> tuple[str, int] | None:
        """The column of `best_by`, and −1 if less of it is better."""
        if self.best_by is None:
            return None
        return metric_name(self.best_by), -1 if str(self.best_by).startswith("min:") else 1

    def temperature_on(self, turn: Turn) -> float:
        """The joint task's antennas never sample: once users fill a cell, the mask keeps its link there."""
        return 0.0 if turn == Turn.JOINT_ANTENNA else self.temperature

    def env_settings_for(self, task: str) -> dict[str, Any]:
        """The environment's arguments for the run's own task, or for one that is learned beside it."""
        given = {**self.env, **({} if self.handover_s is None else {"handover_s": self.handover_s})}
        if (own := find_task(self.task)).earlier_envs:
            given = {**own.arguments_of(self.env_version), **given}
        return find_task(task).settings_from(own, given)


def network_settings(settings: Settings, start: Agent) -> dict[str, int]:
    """The scorers' width and depth. They may outgrow those of the agent to start from, but not shrink."""
    scorers, sizes = start.scorers.values(), {}
    for name, known, default in (
        ("hidden_units", [len(each.bias) for each in scorers], _HIDDEN_UNITS),
        ("hidden_layers", [1 + len(each.deeper) for each in scorers], 1),
    ):
        sizes[name] = getattr(settings, name) or max(known, default=default)
        if sizes[name] < max(known, default=0):
            raise InputError(
                f"{name} is {sizes[name]}, and the agent to start from has {max(known)}; it can only grow"
            )
    return sizes


def settings_from_dict(*layers: Mapping[str, Any]) -> Settings:
    """The inverse of `dataclasses.asdict`. Each layer overrules those before it, and the defaults."""
    values, ppo = dict[str, Any](), dict[str, Any]()
    for layer in layers:
        values |= layer
        given = layer.get("ppo", {})
        if not isinstance(given, Mapping | PpoSettings):
            raise InputError(f"ppo must be a dict of settings, as in {{'ent_coef': 0.1}}, not {given!r:.60}")
        ppo |= given if isinstance(given, Mapping) else vars(given)
    for kind, names, known in ("setting", values, Settings), ("ppo setting", ppo, PpoSettings):
        for name in names.keys() - known.__dataclass_fields__.keys():
            raise InputError(unknown_name(kind, name, known.__dataclass_fields__))
    values["ppo"] = PpoSettings(**ppo)
    return Settings(**values)
