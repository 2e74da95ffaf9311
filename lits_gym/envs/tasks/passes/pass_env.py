"""`Pass-v2`: the matching game, played again and again as satellites cross the sky.

The first slot is the instance that `generate` draws from the seed, with or without users. The first rematch
starts from SMPC's initial matching. Under the dual rule λ carries over, and its step starts again in each
slot.

A satellite keeps its actions for as long as it is in view. At a rematch, free places go to the highest
satellites that have none. Two links of a terminal on one subchannel may drift to within θ_th. Then (8) keeps
one off the air; at a rematch that antenna starts idle, but may go back without a handover.

Moves within a rematch count for nothing in themselves, so going away and back is free, and cancels no
silence. A silence may outlast a slot or a period. A slot in which it ends gets the mean of the rates before
and after.
"""

import math
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from lits_gym.drawing.scene import Scene
from lits_gym.envs.core.arguments import keeps_arguments
from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.hooks import Channels
from lits_gym.envs.core.multiplier_rule import MultiplierRule, Weights
from lits_gym.envs.core.rewards import INFO_KEYS, PARTS, REPORT, add_reward
from lits_gym.envs.core.schedule import Phase
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.core.source import InstanceSource
from lits_gym.envs.core.turns import HOLD
from lits_gym.envs.core.vector import make_vector
from lits_gym.envs.observe.features import PassFeature, Turn
from lits_gym.envs.observe.shortlist import DEFAULT_SHORTLIST
from lits_gym.envs.observe.sky_forecast import SkyForecast
from lits_gym.envs.tasks.passes.antennas import Antennas
from lits_gym.envs.tasks.passes.forecast import forecast_backhaul, outlook
from lits_gym.envs.tasks.passes.results import SlotResult, mean_over_stays, summary
from lits_gym.envs.tasks.passes.timing import Timing, checked_seconds
from lits_gym.envs.tasks.passes.world import World
from lits_gym.errors import InputError, KeywordError, require_count, require_flag, warn
from lits_gym.experts.smpc import match_initially
from lits_gym.network.access import rebuild, refresh_capacities
from lits_gym.network.allocation import Allocation, Link, plain_allocation
from lits_gym.network.backhaul import NONE, Backhaul, new_backhaul
from lits_gym.network.rates import user_rates_mbps
from lits_gym.network.repair import REPAIRS
from lits_gym.network.scenario import Scenario, load_scenario
from lits_gym.network.scoring import repairable_score


class PassEnv(MatchingEnv):
    """The paper's problem under moving satellites, in slots of `slot_s` for `duration_s`.

    Satellites rise and set, channels fade, and users come and go. The task is to keep choosing links, and
    unless `backhaul_only` the users' cells too, so that the slots' mean objective is largest. Without users
    the objective is the terminals' total rate Σ C̃.

    - Start: nobody served, over SMPC's initial matching. The seed draws the time and the network.
    - Turns: every `slots_per_rematch` slots the antennas play at most `sweeps` sweeps, on a forecast of the
      coming period. One that ends them on another satellite is silent for `handover_s`. In every slot the
      users play at most `user_sweeps` sweeps, and then the rule `repair` drops users until no cell is
      overloaded. A user stays for `user_stay_s` on average.
    - Action: one of a `shortlist` of the player's moves: stay, the best response, leave, and then the next
      best. A user takes a unit (cell, subchannel), and may move a second user out of its way. An antenna
      takes a unit (satellite, subchannel), and PC1–PC3 set the powers. Moves that add overload are masked,
      unless `overload` is "priced".
    - Observation: a context with the `Turn`, `StateFeature` and `ObjectiveFeature`, and a row for each
      action. A user's rows have `UserFeature` and `PairFeature`, and an antenna's `SwapFeature`,
      `PassFeature` and, with users, `PassHeadroomFeature`. Headroom follows each cell's unmet demand.
    - Reward: a move earns its effect on the period at once, and the step that ends a slot pays the rest. So
      the rewards add up to the slots' Lagrangians (10), or their Σ C̃, over `slots_per_rematch`.
      `multipliers` sets λ.
    - Ending: terminated after the last slot. It is never truncated.

    `scenario` is a preset, a TOML file or a `Scenario`, whose settings may follow as keywords. One without a
    constellation gets Starlink's. docs/passes.md explains each argument.
    """

    report_keys: ClassVar[tuple[str, ...]] = (*INFO_KEYS, "settlement")
    headroom_shift = len(PassFeature)
    _task: tuple = ()  # see `Buffers.task`

    @keeps_arguments
    def __init__(
        self,
        scenario: str | Path | Scenario | None = None,
        *,
        backhaul_only: bool = False,
        duration_s: float = 300.0,
        slot_s: float = 5.0,
        slots_per_rematch: int = 3,
        handover_s: float = 2.0,
        user_stay_s: float = 120.0,
        sweeps: int = 2,
        user_sweeps: int = 2,
        multipliers: str | Weights = "tight",
        shortlist: int | None = DEFAULT_SHORTLIST,
        overload: str = "masked",
        repair: str | None = None,
        channels: Channels | str | None = None,
        critic_state: bool = True,
        running_fairness: bool = True,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        if "instance" in settings:
            raise KeywordError(
                "instance", "a pass spans many slots, so it takes a scenario and not an instance"
            )
        self.check_keywords(settings)
        backhaul_only = require_flag("backhaul_only", backhaul_only)
        drawn = load_scenario("starlink" if scenario is None else scenario, **settings)
        changes: dict[str, Any] = {"constellation": drawn.constellation or "starlink"}
        if backhaul_only:
            changes |= {"users": 0, "max_covering_small_cells": 0}
        source = InstanceSource(drawn, None, changes, channels)
        rule = MultiplierRule(multipliers, source.cells)
        super().__init__(
            source,
            None if backhaul_only else rule,
            shortlist=shortlist,
            overload=overload,
            repair=repair,
            critic_state=critic_state,
            running_fairness=running_fairness,
            render_mode=render_mode,
        )
        self.backhaul_only, self.follows_demand = backhaul_only, not backhaul_only
        self.timing = Timing(slot_s, duration_s, slots_per_rematch, handover_s)
        self.user_stay_s = checked_seconds("user_stay_s", user_stay_s, 1e-3, math.inf)
        self.sweeps = require_count("sweeps", sweeps, 1)
        self.user_sweeps = require_count("user_sweeps", user_sweeps, 1)

    @property
    def caption(self) -> str:
        """The time and the slot, for drawings."""
        world = self.world
        return f"{world.time:%Y-%m-%d %H:%M:%S} UTC, slot {world.slot + 1} of {self.timing.slots}"

    def scene(self, name: str = "") -> Scene:
        """An allocation alone does not show what handovers cost, so the scene has the totals so far."""
        scene = super().scene(name)
        if not self.results:
            return scene
        totals = summary(self.results)
        so_far = f"mean backhaul {totals['backhaul_mbps']:.0f} Mbit/s, {totals['handovers']} handovers"
        return scene._replace(so_far=so_far)

    def _begin_episode(self, options: Mapping[str, Any]) -> None:
        """Draw a start time and a network. The first rematch begins from SMPC's initial matching."""
        if options:
            raise InputError(f"a pass takes no reset options, but '{next(iter(options))}' was given")
        self._draw_world()
        instance = self.world.instance
        self.antennas = Antennas(instance.terminals * instance.max_links, self.timing.handover_s)
        self.results: list[SlotResult] = []
        self._slot_users: list[tuple[np.ndarray, np.ndarray]] = []  # each slot's newcomers and rates
        self._rematch_advance = np.zeros(len(PARTS))
        backhaul = self._forecast()
        match_initially(backhaul)
        self._set_state(backhaul, None, Turn.PASS_ANTENNA)
        self.state.revalue()
        self.metrics = self._summary()

    def _draw_world(self) -> None:
        self.world = World(self.source, self.timing, self.user_stay_s, self.np_random)

    def _summary(self) -> dict[str, Any]:
        return summary(self.results)

    def mean_user_mbps(self) -> np.ndarray | None:
        return None if self.backhaul_only else mean_over_stays(self._slot_users)

    def install(self, links: Iterable[Link]) -> None:
        """On an antenna's turn, replace all the links, as a solver would. Then pass until the rematch ends.

        Each link goes to the antenna that avoids a handover, if its terminal has one.
        """
        if not self.is_running or self.turn != Turn.PASS_ANTENNA:
            raise InputError("links can be installed only on an antenna's turn")
        given = Allocation(links=tuple(links))
        repairable_score(self.instance, given, "the installed matching")
        self.antennas.install(self.state.backhaul, plain_allocation(given, None).links)
        refresh_capacities(self.state.access)
        self.observe()

    def end_phase(self) -> None:
        """Leave out the turns that remain before time moves on. The next turn is not described yet."""
        self.schedule.finish()
        self.end_sweep()

    def drawn_arrays(self, seed: int, fields: Iterable[str]) -> dict[str, Any]:
        """What the seed decides, for a suite's checksums: these fields of the instance at every rematch."""
        self.begin(seed, None)
        instances = []
        while self.is_running:
            instances.append(self.instance)
            self.end_phase()
        return {name: [getattr(each, name) for each in instances] for name in fields}

    def _set_state(self, backhaul: Backhaul, earlier: SlotState | None, turn: Turn) -> None:
        """A new state for the present slot, with one phase."""
        self._is_rematch = turn == Turn.PASS_ANTENNA
        phases = [Phase(turn, self.sweeps if self._is_rematch else self.user_sweeps)]
        scale = 1.0 if self._is_rematch else 1.0 / self.timing.slots_per_rematch
        self.state = self._new_state(
            self.world.instance, backhaul, phases, earlier, sky=self._sky, task=self._task, scale=scale
        )
        self.state.buffers.elapsed[:] = np.array([self.world.slot, 1.0]) / self.timing.slots

    def _forecast(self) -> Backhaul:
        world, satellites = self.world, self.world.instance.satellites
        self._sky = SkyForecast(
            self.antennas.is_handover(satellites), np.array(world.time_in_view_s, float), outlook(world)
        )
        return forecast_backhaul(world, self.antennas.wait_s(satellites, world.time_s))

    def _carry_over(self, backhaul: Backhaul, turn: Turn) -> None:
        """Move to the present slot and this backhaul, with the users where they were."""
        old = self.state
        self._set_state(backhaul, old, turn)
        if self.state.users:
            self.state.access.cell[:] = old.access.cell
            self.state.access.subchannel[:] = old.access.subchannel
            if old.instance is not self.instance:
                newcomers = self.world.newcomers
                self.state.access.cell[newcomers] = self.state.access.subchannel[newcomers] = NONE
            rebuild(self.state.access)
        self.state.revalue()

    def _begin_rematch(self) -> None:
        backhaul = self._forecast()
        self.antennas.load(backhaul)
        self._carry_over(backhaul, Turn.PASS_ANTENNA)

    def _begin_slot(self) -> None:
        backhaul = new_backhaul(self.world.instance)
        live = self.antennas.transmit(backhaul, self.world.time_s, self.timing.slot_s)
        self._outage = 1.0 - live.reshape(-1, backhaul.max_links).max(axis=1).mean() if len(live) else 0.0
        self._carry_over(backhaul, Turn.USER)

    def _end_slot(self) -> np.ndarray:
        """Repair and record the slot. Returns its worth, in the reward's parts."""
        state, repaired = self.state, 0
        if state.users:
            rebuild(state.access)
            repaired = REPAIRS[self.repair](state.access)
        if not self.backhaul_only:
            self._slot_users.append((self.world.newcomers, user_rates_mbps(state.access)))
        state.revalue()
        read = {name: self.report[name].item() for name in set(SlotResult._fields) & set(REPORT.names or ())}
        handovers = self._handovers if self.world.is_rematch else 0
        self.results.append(
            SlotResult(
                time_s=self.world.time_s,
                handovers=handovers,
                outage=float(self._outage),
                repaired_users=repaired,
                **read,
            )
        )
        return state.rewards.scale * state.rewards.value

    def _finish(self) -> None:
        """Let time run until somebody has a turn or the episode ends, and pay the settlement."""
        owed, world = np.zeros(len(PARTS)), self.world
        while self.schedule.finished and self.is_running:
            if self._is_rematch:
                self._rematch_advance = self.state.rewards.paid
                self._handovers = self.antennas.commit(self.state.backhaul, world.time_s)
                self._begin_slot()
                continue
            owed += self._end_slot() - self.state.rewards.paid
            self.is_running = world.slot + 1 < self.timing.slots
            if self.is_running:
                world.advance()
                self.antennas.break_links(world.instance.visible & ~world.is_vacated)
            if world.is_rematch or not self.is_running:
                owed -= self._rematch_advance
            if self.is_running:
                (self._begin_rematch if world.is_rematch else self._begin_slot)()
        add_reward(self.report, owed)
        self.report["settlement"] = owed.sum()
        self.metrics = self._summary()

    def conclude(self) -> dict[str, Any]:
        """The metrics cover the slots that are over, each of which was repaired. With none, they are NaN."""
        self.is_running = False
        if not self.results:  # a loss and an outage of 0 would be the best results
            warn("the episode was cut short before its first slot ended, so it has no metrics")
            self.metrics |= {key: math.nan for key, each in self.metrics.items() if isinstance(each, float)}
        return self._info(self.observe(HOLD)[1])


make_batch = partial(make_vector, PassEnv)
