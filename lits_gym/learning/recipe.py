"""A recipe: the stages of a training run, in order."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.seeds import training_seed
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.layout import Layout
from lits_gym.envs.tasks import Task, find_task
from lits_gym.errors import InputError
from lits_gym.learning.settings import Settings
from lits_gym.network.ranges import between
from lits_gym.network.rates import find_objective, table_for
from lits_gym.network.scenario import Scenario, at_end, load_scenario, scenario_from_dict, scenario_to_dict
from lits_gym.policies.agent import Agent
from lits_gym.policies.agent_file import load_agent
from lits_gym.policies.lookup import make_policy
from lits_gym.policies.policy import play

Method = Literal["clone", "ppo", "evolve", "tune"]

_LARGEST_USERS, _LARGEST_TERMINALS = 300, 25  # beyond these, larger instances only cost more
_CLONED_STEPS = 40_000
_LEAST_NARROWBAND_MHZ = 1.0  # below it, a scenario warns of a wrong unit


@dataclass(frozen=True)
class Stage:
    method: Method
    task: str
    scenarios: tuple[Scenario, ...]  # trained on in equal shares
    steps: int  # of the environment
    env_settings: Mapping[str, Any] = field(default_factory=dict)
    changes: Mapping[str, Any] = field(default_factory=dict)  # to the run's settings for this method
    version: int | None = None  # of the environments; `version_for` fills it in

    @property
    def env_version(self) -> int:
        return self.version or 1

    @property
    def layout(self) -> Layout:
        return find_task(self.task).env_class(self.env_version).layout

    @property
    def turns(self) -> tuple[Turn, ...]:
        """Those whose scorers it trains."""
        return find_task(self.task).trained_turns

    def companion(self, **env_settings: Any) -> "Stage | None":
        """The task that PPO learns beside this stage's, if there is one."""
        if (declared := find_task(self.task).companion) is None:
            return None
        name, own = declared
        arguments = {**find_task(name).short_episodes, **own, **env_settings}
        return Stage("ppo", name, self.scenarios, 0, arguments, version=self.version)

    def narrowband(self, factor: float) -> "Stage | None":
        """This stage on so much of the Ka band, if users and antennas both learn in it."""
        if not {Turn.USER, Turn.JOINT_ANTENNA} <= {*self.turns}:
            return None
        scenarios = []
        for each in self.scenarios:
            whole_mhz = (at_end(each, end).backhaul_bandwidth_mhz for end in ("low", "high"))
            ends = (max(factor * mhz, min(mhz, _LEAST_NARROWBAND_MHZ)) for mhz in whole_mhz)
            scenarios.append(dataclasses.replace(each, backhaul_bandwidth_mhz=between(*ends)))
        return dataclasses.replace(self, scenarios=tuple(scenarios))

    def make_envs(self) -> list[MatchingEnv]:
        return [
            find_task(self.task).make_env(self.env_version, scenario=each, **self.env_settings)
            for each in self.scenarios
        ]

    def as_dict(self) -> dict[str, Any]:
        return vars(self) | {"scenarios": [scenario_to_dict(each) for each in self.scenarios]}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Stage":
        return cls(**{**stored, "scenarios": tuple(map(scenario_from_dict, stored["scenarios"]))})


def default_recipe(settings: Settings, scenarios: Sequence[Scenario]) -> list[Stage]:
    """The stages of the run's task, or of each task of its curriculum."""
    goal = find_task(settings.task)
    shares = goal.curriculum or {goal.name: 1.0}
    steps = {task: round(share * settings.steps) for task, share in shares.items()}
    return [stage for task in steps for stage in task_stages(task, steps[task], settings, scenarios)]


def task_stages(task: str, steps: int, settings: Settings, scenarios: Sequence[Scenario]) -> list[Stage]:
    """The stages that learn one task: any cloning, `steps` steps of PPO, and any evolution."""
    found = find_task(task)
    full = tuple(cut_down(each, _LARGEST_USERS if found.has_users else each.users) for each in scenarios)
    small = tuple(cut_down(each, settings.ppo_users) for each in scenarios) if found.has_users else full
    plain, stages = settings.env_settings_for(task), []
    if any(map(plain.get, found.file_arguments)) or not all(
        _fits(found, plain, *each) for each in zip(scenarios, small, strict=True)
    ):
        full = small = tuple(scenarios)
    if settings.imitate:
        stages += [
            Stage("clone", each, full, _CLONED_STEPS, settings.env_settings_for(each))
            for each in ([found.companion[0], task] if found.companion else [task])
        ]
    if settings.steps:
        short = {**found.short_episodes, **found.algorithms.get(settings.algorithm, {})}
        if settings.ppo_rounds is not None and "rounds" in found.env_arguments():
            short["rounds"] = settings.ppo_rounds
        if "multipliers" in found.env_arguments() and found.has_users and _is_outweighed(plain, scenarios[0]):
            short["multipliers"] = 0.0
        stages.append(Stage("ppo", task, small, steps, short | plain))
    if settings.steps and settings.evolution.ratio:
        stages.append(Stage("evolve", task, full, round(settings.evolution.ratio * steps), plain))
    return stages


def version_for(stage: Stage, settings: Settings) -> int:
    """The version that a stage trains on: its own, the run's, or the oldest that serves the run."""
    task = find_task(stage.task)
    newest = min(max(task.envs), max(find_task(settings.task).envs))
    needed = max(task.version_taking(stage.env_settings), 1)
    if (asked := stage.version or settings.env_version) and asked < needed:
        raise InputError(f"env_version is {asked}, and the settings or the objective need -v{needed}")
    # An agent keeps the columns that it has learned, and a teacher's moves must be on the student's list.
    sources = [load_agent(settings.start_from)] if settings.start_from else []
    sources += [make_policy(settings.imitate)] if settings.imitate else []  # type: ignore[list-item]
    return min(asked or max([needed, *(getattr(each, "env_version", 0) for each in sources)]), newest)


def _is_outweighed(arguments: Mapping[str, Any], scenario: Scenario) -> bool:
    """Whether a `Utility` is so small that λ's pay for spare capacity would drown it. The mask needs no λ."""
    is_masked = str(arguments.get("overload", "masked")).lower() == "masked"
    return is_masked and table_for(find_objective(arguments.get("objective")), scenario).scale < 1


def _fits(task: Task, arguments: Mapping[str, Any], whole: Scenario, patch: Scenario) -> bool:
    """Whether the arguments mean the same on the patch. A weight for each user or cell does not."""
    if patch == whole or not arguments:
        return True
    table = table_for(find_objective(arguments.get("objective")), whole, task.has_users)
    if len(table.pieces) > 1 or len({*table.weight.tolist()}) > 1:
        return False
    try:
        task.make_env(max(task.envs), scenario=patch, **arguments).reset(
            seed=training_seed(np.random.default_rng(0))
        )
    except Exception:  # whatever the user's functions raise; on the whole scenario it reaches the user
        return False
    return True


def departures(stage: Stage, settings: Settings, scenarios: Sequence[Scenario]) -> list[str]:
    """In words, how a stage's episodes differ from those of validation and of the closing table."""

    def arguments(each: Stage, asked: Mapping[str, Any]) -> list[str]:
        usual = find_task(each.task).env_defaults() | dict(asked)
        return [
            f"{name}={value} in place of {usual.get(name)}"
            for name, value in each.env_settings.items()
            if value != usual.get(name)
        ]

    found = arguments(stage, settings.env_settings_for(stage.task))
    for whole in scenarios:
        for patch in {cut_down(whole, each) for each in (settings.ppo_users, _LARGEST_USERS, whole.users)}:
            if patch != whole and patch in stage.scenarios:
                sizes = f"{patch.users} of {whole.users} users and {patch.cells} of {whole.cells} cells"
                found.append(f"the scenario cut down to {sizes}")
    if stage.method == "ppo" and settings.companion_share and (companion := stage.companion()):
        found.append(f"the {companion.task} task beside it ({', '.join(arguments(companion, {}))})")
    if stage.method == "ppo" and settings.narrowband_share and stage.narrowband(settings.narrowband_factor):
        found.append(f"further episodes on {settings.narrowband_factor:g} of the Ka band")
    return list(dict.fromkeys(found))


def cut_down(scenario: Scenario, users: int) -> Scenario:
    """A patch of the scenario with at most so many users, as dense and as short of spectrum as the whole."""
    share = min(
        users / max(scenario.users, 1) if scenario.users else 1.0, _LARGEST_TERMINALS / max(scenario.lscs, 1)
    )
    # Site files decide the counts, and a subchannel's width cannot be kept over a range of their number.
    if share >= 1.0 or scenario.sites or scenario.user_sites or "backhaul_subchannels" in scenario.ranges:
        return scenario
    low, high = (vars(_patch(at_end(scenario, end), share)) for end in ("low", "high"))
    ends = {name: sorted((low[name], each)) for name, each in high.items() if low[name] != each}
    return load_scenario(Scenario(**high), **ends)


def _patch(scenario: Scenario, share: float) -> Scenario:
    def part(count: int, least: int = 1) -> int:
        return min(count, max(round(share * count), least))

    subchannels = part(scenario.backhaul_subchannels, 2)
    return dataclasses.replace(
        scenario,
        users=part(scenario.users),
        tscs=part(scenario.tscs),
        lscs=part(scenario.lscs),
        radius_m=max(scenario.radius_m * share**0.5, 1.0),
        backhaul_subchannels=subchannels,
        backhaul_bandwidth_mhz=scenario.backhaul_mhz * subchannels,
    )


def play_trial(trial: tuple[Stage, int, int, Sequence[Agent]]) -> list[float]:
    """Each agent's result on one seed of one of a stage's scenarios. It is here, as workers need no torch."""
    stage, scenario, seed, agents = trial
    env = stage.make_envs()[scenario]
    task = find_task(stage.task)
    return [
        task.sign * play(env, agent, seed)["objective" if env.objective else task.metric] for agent in agents
    ]
