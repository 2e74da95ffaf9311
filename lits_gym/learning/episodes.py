"""The episodes that a run learns on, which are smaller and shorter than those that it is judged on."""

import dataclasses
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.seeds import training_seed
from lits_gym.envs.observe.channel_layout import ChannelLayout
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.shortlist import DEFAULT_SHORTLIST
from lits_gym.envs.tasks import Task, find_task
from lits_gym.errors import InputError
from lits_gym.learning.settings import Settings
from lits_gym.network.ranges import between
from lits_gym.network.rates import find_objective, table_for
from lits_gym.network.scenario import Scenario, at_end, load_scenario

LARGEST_USERS, _LARGEST_TERMINALS = 300, 25  # beyond these, larger instances only cost more
_OF_SPACES = {"shortlist", "observation"}  # the arguments that a task learned beside another shares
_LEAST_NARROWBAND_MHZ = 1.0  # below it, a scenario warns of a wrong unit


class Episodes(NamedTuple):
    """Those of one task, on scenarios that get equal shares."""

    task: Task
    scenarios: tuple[Scenario, ...]
    arguments: Mapping[str, Any]  # of the environment

    def make_envs(self) -> list[MatchingEnv]:
        return [self.task.make_env(scenario=each, **self.arguments) for each in self.scenarios]

    def companion(self) -> "Episodes | None":
        """Those of the task that is learned beside this one, if there is one."""
        if self.task.training.companion is None:
            return None
        name, own = self.task.training.companion
        shared = {key: each for key, each in self.arguments.items() if key in _OF_SPACES}
        return Episodes(
            task := find_task(name), self.scenarios, {**task.training.short_episodes, **own, **shared}
        )

    @property
    def is_joint(self) -> bool:
        """Whether users and antennas both learn in one slot."""
        return {Turn.USER, Turn.JOINT_ANTENNA} <= {*self.task.training.turns}

    def narrowband(self, factor: float) -> "Episodes | None":
        """These on so much of the Ka band."""
        if not self.is_joint:
            return None
        scenarios = []
        for each in self.scenarios:
            whole_mhz = (at_end(each, end).backhaul_bandwidth_mhz for end in ("low", "high"))
            ends = (max(factor * mhz, min(mhz, _LEAST_NARROWBAND_MHZ)) for mhz in whole_mhz)
            scenarios.append(dataclasses.replace(each, backhaul_bandwidth_mhz=between(*ends)))
        return self._replace(scenarios=tuple(scenarios))

    def few_links(self) -> "Episodes | None":
        """These with a unit for every second terminal, unless the full list or a hook needs their sizes."""
        if not self.is_joint or self.arguments.get("shortlist", DEFAULT_SHORTLIST) is None:
            return None
        scenarios = tuple(map(_with_few_links, self.scenarios))
        fit = all(_begins(self.task, self.arguments, each) for each in scenarios)
        return self._replace(scenarios=scenarios) if fit else None

    def under(self, objective: str) -> "Episodes":
        """Those of the first scenario, with this objective."""
        return Episodes(self.task, self.scenarios[:1], {**self.arguments, "objective": objective})


class Extra(NamedTuple):
    """Episodes that are played beside the task's own."""

    share: float  # their number of environments, over the task's own
    episodes: Episodes
    description: str


def patches(settings: Settings, scenarios: Sequence[Scenario], users: int) -> tuple[Scenario, ...]:
    """The scenarios cut down to so many users, unless the run's arguments hold only for the whole network."""
    task = find_task(settings.task)
    arguments = settings.env_settings_for(task.name)
    small = tuple(cut_down(each, users if task.has_users else each.users) for each in scenarios)
    if task.is_own or any(task.names_a_file(*each) for each in arguments.items()):
        return tuple(scenarios)
    fit = all(_fits(task, arguments, *each) for each in zip(scenarios, small, strict=True))
    return small if fit else tuple(scenarios)


def learning_episodes(settings: Settings, scenarios: Sequence[Scenario]) -> Episodes:
    """Those of the run's own task."""
    task = find_task(settings.task)
    given, taken = settings.env_settings_for(task.name), task.env_arguments()
    short = {**task.training.short_episodes, **task.training.algorithms[settings.algorithm]}
    if settings.ppo_rounds is not None and "rounds" in taken:
        short["rounds"] = settings.ppo_rounds
    if settings.ppo_sweeps is not None and "sweeps" in taken:
        short["sweeps"] = min(settings.ppo_sweeps, taken["sweeps"])
    if "observation" in given and (layout := _shared_layout(task, scenarios, given)):
        given["observation"] = layout  # a patch has fewer subchannels, and must keep the spaces of the whole
    return Episodes(task, patches(settings, scenarios, settings.ppo_users), short | given)


def _shared_layout(
    task: Task, scenarios: Sequence[Scenario], given: Mapping[str, Any]
) -> ChannelLayout | None:
    envs = (task.make_env(scenario=each, observation=given["observation"]) for each in scenarios)
    first, *others = dict.fromkeys(env.channel_layout for env in envs)
    if others:
        raise InputError(
            f"one model cannot learn on channels with both {first} and {others[0]}; train each alone"
        )
    return first


def extra_episodes(own: Episodes, settings: Settings) -> list[Extra]:
    extras = []
    if settings.companion_share and (found := own.companion()):
        changes = ", ".join(_changed_arguments(found, own.arguments.keys() & _OF_SPACES))
        extras.append(
            Extra(settings.companion_share, found, f"the {found.task.name} task beside it ({changes})")
        )
    if settings.few_links_share and (found := own.few_links()):
        extras.append(Extra(settings.few_links_share, found, "further episodes with few links"))
    if settings.narrowband_share and (found := own.narrowband(factor := settings.narrowband_factor)):
        extras.append(
            Extra(settings.narrowband_share, found, f"further episodes on {factor:g} of the Ka band")
        )
    for name in settings.other_objectives:
        extras.append(Extra(1 / len(own.scenarios), own.under(name), f"further episodes under {name}"))
    return extras


def _fits(task: Task, arguments: Mapping[str, Any], whole: Scenario, patch: Scenario) -> bool:
    """Whether the arguments mean the same on the patch. A weight for each user or cell does not."""
    if patch == whole or not arguments:
        return True
    table = table_for(find_objective(arguments.get("objective")), whole, task.has_users)
    if len(table.pieces) > 1 or len({*table.weight.tolist()}) > 1:
        return False
    return _begins(task, arguments, patch)


def _begins(task: Task, arguments: Mapping[str, Any], scenario: Scenario) -> bool:
    try:
        task.make_env(scenario=scenario, **arguments).reset(seed=training_seed(np.random.default_rng(0)))
    except Exception:  # whatever the user's functions raise; on the whole scenario it reaches the user
        return False
    return True


def departures(settings: Settings, scenarios: Sequence[Scenario]) -> list[str]:
    """In words, how the episodes of learning differ from those of validation and of the closing table."""
    own = learning_episodes(settings, scenarios)
    found = _changed_arguments(own, settings.env_settings_for(settings.task))
    for whole, patch in zip(scenarios, own.scenarios, strict=True):
        if patch != whole:
            sizes = f"{patch.users} of {whole.users} users and {patch.cells} of {whole.cells} cells"
            found.append(f"the scenario cut down to {sizes}")
    return [*dict.fromkeys(found), *(each.description for each in extra_episodes(own, settings))]


def _changed_arguments(episodes: Episodes, asked: Collection[str]) -> list[str]:
    usual = episodes.task.env_arguments()
    changed = {name: each for name, each in episodes.arguments.items() if name not in asked}
    return [
        f"{name}={each} in place of {usual[name]}" for name, each in changed.items() if each != usual[name]
    ]


def _with_few_links(scenario: Scenario) -> Scenario:
    whole = at_end(scenario, "high")
    units = max(whole.lscs // 2, 1)
    subchannels = min(math.ceil(units / max(whole.satellites, 1)), whole.backhaul_subchannels)
    return dataclasses.replace(
        scenario,
        satellites=min(math.ceil(units / subchannels), whole.satellites),
        backhaul_subchannels=subchannels,
        backhaul_bandwidth_mhz=whole.backhaul_mhz * subchannels,
    )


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
