"""What the environments of one frozen slot share: the instance, its estimate, and the closing repair."""

from collections.abc import Mapping
from typing import Any

from lits_gym.drawing.scene import Scene
from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.multiplier_rule import MultiplierRule
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.core.source import InstanceSource, actions_for, as_instance
from lits_gym.errors import InputError, unknown_name
from lits_gym.network.access import rebuild
from lits_gym.network.allocation import Allocation
from lits_gym.network.backhaul import new_backhaul
from lits_gym.network.estimate import checked_error_db, estimate_of
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective, find_objective, objective_name, own_value, table_for
from lits_gym.network.repair import REPAIRS


class SlotEnv(MatchingEnv):
    unrepaired: Allocation  # what the last episode ended with, before repair
    estimate_seed: int | None = None  # in place of the episode's, for several episodes on one estimate

    def __init__(
        self,
        source: InstanceSource,
        rule: MultiplierRule | None,
        *,
        objective: Objective | str | None,
        channel_error_db: float,
        **arguments: Any,
    ) -> None:
        super().__init__(source, rule, **arguments)
        self.objective, self.channel_error_db = find_objective(objective), checked_error_db(channel_error_db)
        table_for(self.objective, source.fixed or source.scenario, self.has_users)  # which checks a utility

    def _start(self, instance: Instance) -> SlotState:
        """The first allocation, and who plays when."""
        raise NotImplementedError

    def _begin_episode(self, options: Mapping[str, Any]) -> None:
        for name in options:
            if name != "instance":
                raise InputError(unknown_name("reset option", name, ["instance"]))
        instance = as_instance(options["instance"]) if options else self.source.draw(self.np_random)
        is_foreign = options or self.source.channels
        if is_foreign and self.shortlist is None and actions_for(instance) > self.source.actions:
            raise InputError(
                f"the instance needs {actions_for(instance)} actions and this environment has "
                f"{self.source.actions}; make one with instance=..., or with a shortlist"
            )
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
