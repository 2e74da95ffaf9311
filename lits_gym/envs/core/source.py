"""Where an environment's instances come from, and how many actions they need."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.envs.core.hooks import Channels, with_channels
from lits_gym.envs.observe.layout import FIRST_LINK_UNIT, FIRST_USER_UNIT
from lits_gym.errors import InputError
from lits_gym.network.files.instance_file import load_instance
from lits_gym.network.generate import generate
from lits_gym.network.instance import Instance
from lits_gym.network.scenario import Scenario, load_scenario
from lits_gym.runtime.references import own_function


class InstanceSource:
    """A scenario to draw from, or one fixed instance, and any channel model of the user's."""

    def __init__(
        self,
        scenario: str | Path | Scenario | None,
        instance: str | Path | Instance | None,
        settings: Mapping[str, Any],
        channels: Channels | str | None,
    ) -> None:
        if instance is not None and (scenario is not None or settings):
            extra = "scenario" if scenario is not None else next(iter(settings))
            raise InputError(f"a fixed instance takes no scenario settings, but '{extra}' was given")
        self.channels = own_function("channels", channels)
        self.fixed = instance if isinstance(instance, Instance | None) else as_instance(instance)
        self.scenario = load_scenario("paper" if scenario is None else scenario, **settings)
        sizes = self.fixed or self.scenario
        self.cells, self.terminals = sizes.cells, self.fixed.terminals if self.fixed else self.scenario.lscs
        # A fixed instance gets at least a scenario's room, so that a model trained on the scenario fits it.
        self.actions = _actions(min(sizes.cells, 1 + self.scenario.max_covering_small_cells), sizes)
        if self.fixed:
            self.actions = max(self.actions, actions_for(self.fixed))

    def draw(self, rng: np.random.Generator) -> Instance:
        return with_channels(
            self.channels, as_instance(self.fixed) if self.fixed else generate(self.scenario, rng), rng
        )

    def rate_scale(self, instance: Instance, has_users: bool) -> float:
        """The Mbit/s that a rate of the critic's state stands for, over those at the top of the ranges."""
        if not (top := self.scenario).ranges:
            return 1.0
        if has_users:
            players = max(instance.users, instance.cells) / max(top.users, top.cells)
            return players * instance.access_mhz / top.access_mhz
        players = max(instance.terminals * instance.max_links, 1) / max(top.lscs * top.max_links, 1)
        return players * instance.backhaul_mhz / top.backhaul_mhz


def as_instance(instance: str | Path | Instance) -> Instance:
    """A copy, so that nothing done to an episode's instance reaches the caller's or a later episode's."""
    if not isinstance(instance, str | Path | Instance):
        raise InputError(f"an instance is a path or an Instance, not {instance!r:.60}")
    return copy.deepcopy(instance) if isinstance(instance, Instance) else load_instance(instance)


def actions_for(instance: Instance) -> int:
    """The size of action space that the instance needs."""
    return _actions(int(instance.coverage.sum(axis=0).max(initial=0)), instance)


def _actions(covering_cells: int, sizes: Scenario | Instance) -> int:
    user_actions = FIRST_USER_UNIT + covering_cells * sizes.access_subchannels
    return max(user_actions, FIRST_LINK_UNIT + sizes.satellites * sizes.backhaul_subchannels)
