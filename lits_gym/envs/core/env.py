"""The Gymnasium interface that all the environments share."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces

from lits_gym.drawing.scene import Scene
from lits_gym.envs.core.base import BaseEnv
from lits_gym.envs.core.multiplier_rule import MultiplierRule, step_multipliers
from lits_gym.envs.core.own_gains import OwnGains
from lits_gym.envs.core.rewards import INFO_KEYS, REPORT, put_own_objective, reward_of
from lits_gym.envs.core.schedule import Phase, Schedule
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.core.source import InstanceSource
from lits_gym.envs.core.turns import HOLD, OBSERVE, play_turns
from lits_gym.envs.observe.channel_layout import ChannelLayout
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.layout import FIRST_USER_UNIT, SHARED, Candidates, Layout, new_candidates
from lits_gym.envs.observe.rules import BY_CAPACITY, BY_HEADROOM, BY_UTILITY, Rules
from lits_gym.envs.observe.shortlist import DEFAULT_SHORTLIST, FIRST_RANKED
from lits_gym.errors import InputError, require_count, require_flag, unknown_name, warn
from lits_gym.experts.simple import free_users
from lits_gym.network.allocation import Allocation, Assignment, Link
from lits_gym.network.backhaul import Backhaul, links_of
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective, function_of, own_value, rates_of, table_for
from lits_gym.network.repair import checked_repair
from lits_gym.network.stand_in import FEW_PROBES, StandIn
from lits_gym.runtime.threads import Threads

_LONGEST_SHORTLIST = 100_000
_OVERLOAD_RULES = ("masked", "priced")
_PAIR_TRIES = 15  # moves of two users that are worked out for a shortlist of the default length


def checked_action(action: Any, actions: int) -> int:
    try:
        index = operator.index(action.item() if isinstance(action, np.ndarray) else action)
    except (TypeError, ValueError):
        raise InputError(f"an action is one whole number, not {action!r:.60}") from None
    if not 0 <= index < actions:
        raise InputError(f"action {index} is outside 0 to {actions - 1}")
    return index


class MatchingEnv(BaseEnv):
    """One player at a time picks a unit. A subclass says how an episode starts and ends, and who plays when.

    `rule` sets λ, and is None where there are no users.
    """

    layout: ClassVar[Layout] = SHARED
    headroom_shift: ClassVar[int] = 0  # see `Rules`
    report_keys: ClassVar[tuple[str, ...]] = INFO_KEYS
    reward_parts: ClassVar[tuple[str, ...]] = ()  # the keys of `info["reward_parts"]`, if it has that
    state: SlotState
    objective: Objective | None = None  # the user's own
    own_gains: OwnGains | None = None  # if that is a function of `Rates`
    follows_demand = False  # whether headroom does
    channel_layout: ChannelLayout | None = None  # in place of `layout`, if it shows raw channels

    def __init__(
        self,
        source: InstanceSource,
        rule: MultiplierRule | None,
        *,
        shortlist: int | None,
        overload: str,
        repair: str | None,
        equal_power: bool = False,
        critic_state: bool,
        running_fairness: bool,
        render_mode: str | None,
    ) -> None:
        super().__init__(render_mode)
        self.source, self._rule = source, rule
        if not isinstance(overload, str) or overload.lower() not in _OVERLOAD_RULES:
            raise InputError(unknown_name("overload", str(overload), _OVERLOAD_RULES))
        self.overload, self.repair = overload.lower(), checked_repair(repair)
        self.named_repair = repair and self.repair  # which also holds for a solver's own steps
        self.equal_power = require_flag("equal_power", equal_power)
        self.critic_state = require_flag("critic_state", critic_state)
        self.running_fairness = require_flag("running_fairness", running_fairness)
        if shortlist is None:
            self.shortlist = None
            self.actions = 2 * source.actions - FIRST_USER_UNIT if self.has_users else source.actions
            self.pair_tries = self.actions
        else:
            self.shortlist = self.actions = require_count("shortlist", shortlist, FIRST_RANKED + 1)
            if self.actions > _LONGEST_SHORTLIST:
                raise InputError(f"shortlist is at most {_LONGEST_SHORTLIST:,}; None offers every move")
            self.pair_tries = _PAIR_TRIES * self.actions // DEFAULT_SHORTLIST
        self.action_space = spaces.Discrete(self.actions)
        self.observation_space = self.layout.space(self.actions)
        self.observation_size = self.layout.size(self.actions)
        self._out, self.report = new_candidates(self.layout, self.actions), np.zeros(1, REPORT)
        self.metrics: dict[str, Any] = {}  # the part of `info` that changes only when Python has run
        self._threads, self._order, self._report_copy = Threads(1), np.zeros(1, int), np.zeros(1, REPORT)

    def _begin_episode(self, options: Mapping[str, Any]) -> None:
        """Set `state` and `metrics`."""
        raise NotImplementedError

    def _finish(self) -> None:
        """After the last turn of `state`: go on to the next slot, or end the episode."""
        raise NotImplementedError

    def _new_state(
        self,
        instance: Instance,
        backhaul: Backhaul,
        phases: Sequence[Phase],
        earlier: SlotState | None = None,
        **more: Any,
    ) -> SlotState:
        """It keeps the λ and the table of an `earlier` state of the episode."""
        function, stand_in = function_of(self.objective), None
        if earlier:
            utility, multipliers = earlier.access.utility, earlier.multipliers
        else:
            if function:
                links = links_of(backhaul)
                plain = free_users(instance, links) if self.has_users else Allocation(links=links)
                stand_in = StandIn(function, rates_of(instance, plain), self.has_users, FEW_PROBES)
            utility = stand_in.table if stand_in else table_for(self.objective, instance, self.has_users)
            multipliers = self._rule.initial(instance.cells, utility.scale) if self._rule else None
        state = SlotState(
            instance,
            backhaul,
            multipliers,
            phases,
            rules=self._rules(),
            utility=utility,
            follows_demand=self.follows_demand,
            out=self._out,
            report=self.report,
            **more,
        )
        self.own_gains = OwnGains(stand_in, state) if stand_in else None
        return state

    def _rules(self) -> Rules:
        without_users = BY_CAPACITY if self.objective is None else BY_UTILITY
        return Rules(
            has_users=self.has_users,
            is_shortlist=self.shortlist is not None,
            judged_by=BY_HEADROOM if self.has_users else without_users,
            equal_power=self.equal_power,
            is_dual=self._rule is not None and self._rule.mode == "dual",
            masks_overload=self.overload == "masked" and self.has_users,
            pair_tries=self.pair_tries,
            first_pair=self.source.actions,
            headroom_shift=self.headroom_shift,
            has_state=self.critic_state,
            shows_objective=self.layout is SHARED,
            has_running_fairness=self.running_fairness,
        )

    @property
    def has_users(self) -> bool:
        return self._rule is not None

    @property
    def ranks_by_headroom(self) -> bool:
        """Whether a swap's priority values spare capacity. Else it is a bound on the swap's gain."""
        return self.has_users

    @property
    def calls_objective(self) -> bool:
        """Whether Python must call it after every step, as kernels cannot follow it."""
        return function_of(self.objective) is not None

    @property
    def instance(self) -> Instance:
        """The raw arrays of the present slot."""
        return self.state.instance

    @property
    def rate_scale(self) -> float:
        """For `FitCritic`. It is 1, unless the scenario's ranges change the size or the bandwidth."""
        return self.source.rate_scale(self.instance, self.has_users)

    @property
    def allocation(self) -> Allocation:
        """The allocation as it stands; after the last step, the repaired one."""
        return self.state.allocation

    @property
    def schedule(self) -> Schedule:
        return self.state.schedule

    @property
    def turn(self) -> Turn | None:
        """The kind of the present turn, or None if there is none left."""
        return self.state.schedule.turn

    @property
    def player(self) -> int:
        """The user, or the antenna (terminal · N_r + index), whose turn it is."""
        return self.state.schedule.player

    @property
    def candidates(self) -> Candidates:
        """A copy of the present player's actions."""
        return Candidates(*(array.copy() for array in self.state.buffers.out))

    @property
    def candidate_units(self) -> np.ndarray:
        """(actions, 2): the cell or satellite that each action takes, and the subchannel; else −1."""
        return self.state.units_of(self._out.moves)

    def action_masks(self) -> np.ndarray:
        """True for each action that is open to the present player."""
        if not hasattr(self, "state"):
            raise gymnasium.error.ResetNeeded("call reset() before action_masks()")
        return self._out.mask.astype(bool)

    def action_for(self, move: int) -> int:
        """The action that plays an open move of the full list. A shortlist that lacks the move gains it."""
        if self.shortlist is None:
            return move
        if move not in self._out.moves:
            warn("a policy chose a move that the shortlist did not show: pass shortlist=None")
            self.state.buffers.moves.offer[0] = move
            self.observe()
        return self._out.moves.tolist().index(move)

    def take_allocation(self, users: Sequence[Assignment], links: Sequence[Link] | None = None) -> None:
        """Jump to a solver's feasible answer, if the mask bars the way there. A later reward pays for it."""
        rewards = self.state.rewards
        unpaid = rewards.value.copy(), rewards.own_lead.copy()
        self.state.load(users, links)
        self.state.revalue()
        rewards.value[:], rewards.own_lead[:] = unpaid
        self.observe()

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Draw an instance, or take `options["instance"]` (a path or an `Instance`) for this episode."""
        self.begin(seed, options)
        observation, mask = self.observe()
        return observation, self._info(mask)

    def begin(self, seed: int | None, options: Mapping[str, Any] | None) -> None:
        """`reset`, short of describing the first turn."""
        options, self.metrics = self._seed_episode(seed, options), {}
        self.report.fill(0)
        self._begin_episode(options)
        self.is_running = True
        self.note_own_objective(pays=False)

    def checked_action(self, action: Any) -> int:
        return checked_action(action, self.actions)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play the present player's action. A masked one passes the turn, and `info` reports it."""
        if not self.is_running:
            raise gymnasium.error.ResetNeeded("the episode has ended or not begun: call reset()")
        observation, mask = self.observe(checked_action(action, self.actions))
        if self.report["is_due"][0]:
            self.end_sweep()
            observation, mask = self.observe()
        if self.calls_objective:
            self.note_own_objective()
        info = self._info(mask)
        return observation, float(reward_of(self.report[0])), not self.is_running, False, info

    def observe(self, action: int = OBSERVE) -> tuple[np.ndarray, np.ndarray]:
        """Play an action, or `OBSERVE` afresh, or `HOLD` the turn. Returns the observation and mask."""
        shown = self._play(action)
        return self.show_own_gains() if self.own_gains and action != HOLD else shown

    def show_own_gains(self) -> tuple[np.ndarray, np.ndarray]:
        """After kernels have played and described a turn: put in the gains of a function of `Rates`."""
        if self.own_gains and not self.report["is_due"][0]:
            if self.own_gains.refresh():
                self._play(OBSERVE)
            self.own_gains.judge()
        return self._play(HOLD)

    def _play(self, action: int) -> tuple[np.ndarray, np.ndarray]:
        self._order[0] = action
        observations = np.empty((1, self.observation_size), np.float32)
        masks = np.empty((1, self.actions), np.int8)
        self._threads.run(
            self.state.entry(play_turns),
            self.state.table,
            self.state.kind,
            self._order,
            observations,
            masks,
            self._report_copy,
        )
        return observations[0], masks[0]

    def terminal_demand(self) -> np.ndarray:
        """(2, S): each terminal's backlog in Mbit and its recent arrivals in Mbit/s, if it has a queue."""
        return np.zeros((2, self.instance.terminals))

    def end_sweep(self) -> None:
        """The work that is due after a sweep: the step of λ, and whatever follows the last turn."""
        state = self.state
        if state.buffers.rules.is_dual and state.schedule.sweeps_done:
            step_multipliers(state.buffers.multipliers, state.access, state.schedule.sweeps_done - 1)
            state.revalue(pays=True)
            self.report["multiplier_jump"] = state.rewards.change.sum()
        if state.schedule.finished:
            self._finish()

    def conclude(self) -> dict[str, Any]:
        """The last `info`. An episode that a wrapper has cut short is repaired first."""
        if self.is_running:
            self._finish()
        return self._info(self.observe(HOLD)[1])

    def note_own_objective(self, pays: bool = True) -> None:
        """Let the reward and `info` go by the user's function itself, if there is one."""
        if self.objective is not None:
            state = self.state
            value = own_value(self.objective, state.instance, state.access, state.backhaul, self.has_users)
            put_own_objective(state.rewards, value, self.has_users, pays)

    def _info(self, mask: np.ndarray) -> dict[str, Any]:
        report = dict(zip(REPORT.names or (), self.report.item(), strict=True))
        info = {key: report[key] for key in self.report_keys} | self.metrics
        if self.reward_parts:
            info["reward_parts"] = {part: report["reward_" + part] for part in self.reward_parts}
        info["action_mask"] = mask
        if self.render_mode == "human":
            self.render()
        return info

    def scene(self, name: str = "") -> Scene:
        """The network as it stands, for drawing, titled with `name` and whose turn it is."""
        user = terminal = None
        if self.turn is None:
            turn = "finished"
        elif self.turn == Turn.USER:
            user = self.player
            turn = f"sweep {self.schedule.sweeps_done + 1}, user {user}"
        else:
            terminal = self.player // self.instance.max_links
            turn = f"sweep {self.schedule.sweeps_done + 1}, terminal {terminal}"
        title = "  ·  ".join(str(part) for part in (name, getattr(self, "caption", ""), turn) if part)
        return Scene(self.instance, self.allocation, title, self.state.multipliers is None, user, terminal)
