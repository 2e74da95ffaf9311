"""What -v1 and -v2 add. Named before a -v0 environment's class among the bases, each makes that version."""

from collections.abc import Mapping
from typing import Any, ClassVar

from lits_gym.drawing.scene import Scene
from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.rewards import PARTS
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.observe.layout import FIRST_USER_UNIT, V1, V2
from lits_gym.envs.observe.rules import BY_UTILITY, Rules
from lits_gym.envs.observe.shortlist import DEFAULT_SHORTLIST, FIRST_RANKED
from lits_gym.errors import InputError, require_count, require_flag, unknown_name
from lits_gym.network.access import add_users
from lits_gym.network.allocation import Allocation
from lits_gym.network.backhaul import NONE, add_links, disconnect, new_backhaul
from lits_gym.network.estimate import checked_error_db, estimate_of
from lits_gym.network.instance import Instance
from lits_gym.network.objective import UtilityTable
from lits_gym.network.rates import Objective, find_objective, objective_name, own_value, table_for
from lits_gym.network.repair import checked_repair
from lits_gym.network.utility import Utility

_LONGEST_SHORTLIST = 100_000
_OVERLOAD_RULES = ("masked", "priced")
_PAIR_TRIES = 15  # moves of two users that are worked out for a shortlist of the default length


class Version1(MatchingEnv):
    """A shortlist of actions, the critic's state, and a reward by an objective of the user's own."""

    version, layout = 1, V1
    critic_state = running_fairness = True
    defaults: ClassVar[Mapping[str, Any]] = {}  # those that differ from -v0's

    def __init__(
        self,
        scenario: Any = None,
        *,
        shortlist: int | None = DEFAULT_SHORTLIST,
        objective: Objective | str | None = None,
        critic_state: bool = True,
        running_fairness: bool = True,
        **settings: Any,
    ) -> None:
        super().__init__(scenario, **{**self.defaults, **settings})
        self.critic_state = require_flag("critic_state", critic_state)
        self.running_fairness = require_flag("running_fairness", running_fairness)
        if shortlist is not None:
            self.shortlist = require_count("shortlist", shortlist, FIRST_RANKED + 1)
            if self.shortlist > _LONGEST_SHORTLIST:
                raise InputError(f"shortlist is at most {_LONGEST_SHORTLIST:,}; None offers every move")
            self._set_actions(self.shortlist)
        self._set_objective(find_objective(objective))

    def _set_objective(self, objective: Objective | None) -> None:
        sizes = self.source.fixed or self.source.scenario
        table_for(objective, sizes, self.has_users)  # which checks a utility
        self.objective, self.calls_objective = objective, objective is not None
        self.reward_parts = (*PARTS, "own") if objective else PARTS

    def scene(self, name: str = "") -> Scene:
        scene, state = super().scene(name), self.state
        if self.objective is None:
            return scene
        value = own_value(self.objective, state.instance, state.access, state.backhaul, self.has_users)
        return scene._replace(own_objective=(objective_name(self.objective), value))


class Version2(Version1):
    """No move that adds overload, moves of two users, gains by a `Utility`, and channel error."""

    version, layout = 2, V2
    estimate_seed: int | None = None  # in place of the episode's, for several episodes on one estimate
    carries_on_from: Allocation | None = None  # in place of the usual start
    report_keys = (*Version1.report_keys, *(f"reward_{part}" for part in (*PARTS, "own")), "cost")

    def __init__(
        self,
        scenario: Any = None,
        *,
        overload: str = "masked",
        repair: str = "slowest",
        channel_error_db: float = 0.0,
        **settings: Any,
    ) -> None:
        super().__init__(scenario, **settings)
        if not isinstance(overload, str) or overload.lower() not in _OVERLOAD_RULES:
            raise InputError(unknown_name("overload", str(overload), _OVERLOAD_RULES))
        self.overload, self.repair = overload.lower(), checked_repair(repair)
        self.channel_error_db = checked_error_db(channel_error_db)
        self.reward_parts, self.calls_objective = (), not isinstance(self.objective, Utility | None)
        if self.shortlist is None and self.has_users:
            self._set_actions(2 * self.source.actions - FIRST_USER_UNIT)

    @property
    def caption(self) -> str:
        """For drawings, which show the true channels only at the end."""
        return "estimated channels" if self.channel_error_db and self.is_running else ""

    def _rules(self) -> Rules:
        rules = super()._rules()
        return rules._replace(
            judged_by=BY_UTILITY
            if isinstance(self.objective, Utility) and not self.has_users
            else rules.judged_by,
            masks_overload=self.overload == "masked" and self.has_users,
            pair_tries=_PAIR_TRIES * self.shortlist // DEFAULT_SHORTLIST if self.shortlist else self.actions,
            first_pair=self.source.actions,
        )

    def _utility(self, instance: Instance) -> UtilityTable:
        return table_for(self.objective, instance, self.has_users)

    def _as_seen(self, instance: Instance) -> Instance:
        self._truth = instance
        if self.estimate_seed is not None:
            return estimate_of(instance, self.channel_error_db, self.estimate_seed)
        return estimate_of(instance, self.channel_error_db, abs(self.np_random_seed), self._unseeded_episodes)

    def _begin_episode(self, options: Mapping[str, Any]) -> None:
        super()._begin_episode(options)
        if self.carries_on_from is not None:
            _load(self.state, self.carries_on_from)
            self.state.revalue()

    def _finish(self) -> None:
        """The allocation is repaired and scored on the true channels."""
        if self.channel_error_db:
            seen = self.state
            self.state = self._new_state(
                self._truth, new_backhaul(self._truth, seen.backhaul.weight), seen.multipliers, []
            )
            self.state.rewards.value[:] = seen.rewards.value
            self.state.rewards.own_lead[:] = seen.rewards.own_lead
            _load(self.state, seen.allocation)
            self.state.revalue(pays=True)
        super()._finish()

    def take_allocation(self, allocation: Allocation) -> None:
        """Jump to a solver's feasible answer, if the mask bars the way there. A later reward pays for it."""
        rewards = self.state.rewards
        unpaid = rewards.value.copy(), rewards.own_lead.copy()
        _load(self.state, allocation)
        self.state.revalue()
        rewards.value[:], rewards.own_lead[:] = unpaid
        self.observe()


def _load(state: SlotState, allocation: Allocation) -> None:
    for antenna in state.antennas:
        disconnect(state.backhaul, antenna)
    add_links(state.backhaul, allocation.links)
    state.access.cell[:] = state.access.subchannel[:] = NONE
    add_users(state.access, allocation.users)
