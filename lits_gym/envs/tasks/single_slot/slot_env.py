"""What the environments of one frozen slot share: the instance, its estimate, and the closing repair."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from lits_gym.drawing.scene import Scene
from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.multiplier_rule import MultiplierRule
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.core.source import InstanceSource, actions_for, as_instance
from lits_gym.envs.observe.channel_layout import CHOSEN_CELLS, ChannelLayout
from lits_gym.envs.observe.channel_view import new_channel_view
from lits_gym.envs.observe.layout import new_candidates
from lits_gym.envs.observe.shortlist import DEFAULT_SHORTLIST
from lits_gym.errors import InputError, unknown_name, warn
from lits_gym.network.access import rebuild
from lits_gym.network.allocation import Allocation
from lits_gym.network.backhaul import new_backhaul
from lits_gym.network.estimate import checked_error_db, estimate_of
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective, find_objective, objective_name, own_value, table_for
from lits_gym.network.repair import REPAIRS
from lits_gym.network.scenario import Scenario

_OBSERVATIONS = ("features", "channels")


class SlotEnv(MatchingEnv):
    unrepaired: Allocation  # what the last episode ended with, before repair
    estimate_seed: int | None = None  # in place of the episode's, for several episodes on one estimate
    has_antennas = True  # among its players

    def __init__(
        self,
        source: InstanceSource,
        rule: MultiplierRule | None,
        *,
        objective: Objective | str | None,
        channel_error_db: float,
        observation: str | ChannelLayout,
        **arguments: Any,
    ) -> None:
        """A run gives a layout as `observation`, so that smaller episodes have its scenario's spaces."""
        super().__init__(source, rule, **arguments)
        if isinstance(observation, ChannelLayout):
            self._show_channels(observation)
        elif not isinstance(observation, str) or observation.lower() not in _OBSERVATIONS:
            raise InputError(unknown_name("observation", str(observation), _OBSERVATIONS))
        elif observation.lower() == "channels":
            self._show_channels(self._layout_for(source.fixed or source.scenario))
        self.objective, self.channel_error_db = find_objective(objective), checked_error_db(channel_error_db)
        table_for(self.objective, source.fixed or source.scenario, self.has_users)  # which checks a utility

    def _layout_for(self, sizes: Instance | Scenario) -> ChannelLayout:
        sky = (int(sizes.satellites), int(sizes.backhaul_subchannels)) if self.has_antennas else (0, 0)
        return ChannelLayout(int(sizes.access_subchannels) if self.has_users else 0, *sky)

    def _show_channels(self, layout: ChannelLayout) -> None:
        if self.shortlist not in (None, DEFAULT_SHORTLIST):
            warn('shortlist has no effect beside observation="channels", which has an action for each unit')
        # The critic's state sums up gains, and moves of two users are found by ranking.
        self.channel_layout, self.shortlist, self.pair_tries, self.critic_state = layout, None, 0, False
        self.observation_space, self.actions = layout.space(), layout.actions
        self.observation_size, self.action_space = self.observation_space.shape[0], Discrete(self.actions)
        whole = np.zeros(self.observation_size, np.float32)
        self._out = new_candidates(self.layout, self.actions)._replace(context=whole)

    def _new_state(self, instance: Instance, *arguments: Any, **more: Any) -> SlotState:
        view = new_channel_view(self.channel_layout, instance) if self.channel_layout else ()
        return super()._new_state(instance, *arguments, sight=view, **more)

    def action_for(self, move: int) -> int:
        if not self.channel_layout:
            return super().action_for(move)
        if move not in self._out.moves:
            raise InputError(
                f"a policy chose a cell beyond a user's {CHOSEN_CELLS} loudest; play it on features"
            )
        return self._out.moves.tolist().index(move)

    def _require_room(self, instance: Instance) -> None:
        if self.channel_layout:
            if np.greater(needed := self._layout_for(instance), self.channel_layout).any():
                raise InputError(
                    f"the instance has {needed}, and the spaces are for {self.channel_layout}; "
                    "make an environment with instance=..."
                )
        elif self.shortlist is None and actions_for(instance) > self.source.actions:
            raise InputError(
                f"the instance needs {actions_for(instance)} actions and this environment has "
                f"{self.source.actions}; make one with instance=..., or with a shortlist"
            )

    def _start(self, instance: Instance) -> SlotState:
        """The first allocation, and who plays when."""
        raise NotImplementedError

    def _begin_episode(self, options: Mapping[str, Any]) -> None:
        for name in options:
            if name != "instance":
                raise InputError(unknown_name("reset option", name, ["instance"]))
        instance = as_instance(options["instance"]) if options else self.source.draw(self.np_random)
        if options or self.source.channels or self.channel_layout:
            self._require_room(instance)
        own_seeds = abs(self.np_random_seed), self._unseeded_episodes
        seeds = own_seeds if self.estimate_seed is None else (self.estimate_seed,)
        self._truth, self.state = instance, self._start(estimate_of(instance, self.channel_error_db, *seeds))
        self.state.revalue()
        self.metrics = {"overload_before_repair_mbps": 0.0, "repaired_users": 0}

    def _finish(self) -> None:
        """Repair and score the allocation on the true channels, and end the episode."""
        if self.channel_error_db:
            self._reveal_truth()
        self.is_running, overload_mbps = False, self.report["overload_mbps"].item()
        self.unrepaired = self.allocation
        rebuild(self.state.access)
        repaired = REPAIRS[self.repair](self.state.access)
        self.state.revalue(pays=True)
        self.note_own_objective()
        self.report["cost"] = overload_mbps
        self.metrics = {"overload_before_repair_mbps": overload_mbps, "repaired_users": repaired}

    def _reveal_truth(self) -> None:
        seen, decided = self.state, self.allocation
        backhaul = new_backhaul(self._truth, seen.backhaul.weight)
        self.state = self._new_state(self._truth, backhaul, [], seen)
        self.state.rewards.value[:] = seen.rewards.value
        self.state.rewards.own_lead[:] = seen.rewards.own_lead
        self.state.load(decided.users, decided.links)
        self.state.revalue(pays=True)

    @property
    def caption(self) -> str:
        """For drawings, which show the true channels only at the end."""
        return "estimated channels" if self.channel_error_db and self.is_running else ""

    def scene(self, name: str = "") -> Scene:
        scene, state = super().scene(name), self.state
        if self.objective is None:
            return scene
        value = own_value(self.objective, state.instance, state.access, state.backhaul, self.has_users)
        return scene._replace(own_objective=(objective_name(self.objective), value))
