"""`Traffic-v0`: a pass in which each terminal has a buffer, and only traffic that gets through counts."""

import copy
import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from lits_gym.drawing.scene import Buffers, Scene
from lits_gym.envs.core.arguments import keeps_arguments
from lits_gym.envs.core.hooks import Channels
from lits_gym.envs.core.rewards import PARTS
from lits_gym.envs.core.vector import make_vector
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.layout import FIRST_LINK_UNIT
from lits_gym.envs.observe.shortlist import DEFAULT_SHORTLIST
from lits_gym.envs.tasks.passes.pass_env import PassEnv
from lits_gym.envs.tasks.traffic.features import TRAFFIC
from lits_gym.envs.tasks.traffic.forecast import TERMS, QueueForecast
from lits_gym.errors import InputError, require_number, warn
from lits_gym.network.allocation import Link
from lits_gym.network.backhaul import Backhaul
from lits_gym.network.files.traffic_file import MOST_MBPS, load_traffic
from lits_gym.network.queues import Queues
from lits_gym.network.scenario import Scenario, require_fixed
from lits_gym.network.traffic import draw_bursts, draw_from_record

_OFFERED_MBPS = 140.0
_SPARE_WORTH, _SPARE_REACH_MBPS = 0.2, 100.0
_SHOWN = ("backhaul_mbps", "outage", "handovers")  # of a pass's metrics


class TrafficEnv(PassEnv):
    """Queues under moving satellites, in slots of `slot_s` for `duration_s`.

    There are no users. Traffic arrives at each terminal, waits in a buffer of `buffer_mbit`, and is lost if
    that is full. It comes in bursts around a mean of `offered_mbps` (default: 140), or from the CSV file
    `traffic`. The task is to keep choosing links so that little is lost or waits.

    - Start: empty buffers, and SMPC's initial matching. The seed draws the time, the network and the traffic.
    - Turns: every `slots_per_rematch` slots the antennas play at most `sweeps` sweeps, on a forecast of the
      coming period. One that ends them on another satellite is silent for `handover_s`.
    - Action: one of a `shortlist` of the antenna's moves: pass, the best response, drop the link, and then
      the next best. The antenna takes a unit (satellite, subchannel), and PC1–PC3 set the powers.
    - Observation: a context with the `Turn`, `StateFeature` and `TrafficStateFeature`, and for each action a
      row of `SwapFeature`, `PassFeature` and `TrafficFeature`.
    - Reward: a move earns its effect on the period at once, and the step that ends a slot pays the rest. So
      the rewards add up to −(lost Mbit + `backlog_weight_per_s` · ∫ backlog dt).
    - Ending: terminated after the last slot. It is never truncated.

    `scenario` is a preset, a TOML file or a `Scenario`, whose settings may follow as keywords. It defaults to
    the preset `traffic`. docs/passes.md explains each argument.
    """

    ranks_by_headroom = True
    layout, reward_parts = TRAFFIC, PARTS
    report_keys = ("masked_action", "swap_type", "backhaul_mbps", "settlement")

    @keeps_arguments
    def __init__(
        self,
        scenario: str | Path | Scenario | None = None,
        *,
        offered_mbps: float | None = None,
        traffic: str | Path | None = None,
        buffer_mbit: float = 1400.0,
        backlog_weight_per_s: float = 0.05,
        duration_s: float = 300.0,
        slot_s: float = 5.0,
        slots_per_rematch: int = 3,
        handover_s: float = 2.0,
        sweeps: int = 2,
        shortlist: int | None = DEFAULT_SHORTLIST,
        channels: Channels | str | None = None,
        critic_state: bool = True,
        running_fairness: bool = True,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self.check_keywords(settings)
        super().__init__(
            "traffic" if scenario is None else scenario,
            backhaul_only=True,
            duration_s=duration_s,
            slot_s=slot_s,
            slots_per_rematch=slots_per_rematch,
            handover_s=handover_s,
            sweeps=sweeps,
            shortlist=shortlist,
            channels=channels,
            critic_state=critic_state,
            running_fairness=running_fairness,
            render_mode=render_mode,
            **settings,
        )
        if not isinstance(traffic, str | os.PathLike | None):
            raise InputError(f"traffic must be the path of a CSV file, not {traffic!r:.60}")
        if traffic is not None and offered_mbps is not None:
            raise InputError("give offered_mbps for bursts or traffic for a file, not both")
        offered_mbps = _OFFERED_MBPS if offered_mbps is None else offered_mbps
        self.offered_mbps = require_number("offered_mbps", offered_mbps, 0.0, MOST_MBPS)
        self.buffer_mbit = require_number("buffer_mbit", buffer_mbit, 0.0, np.inf)
        self.backlog_weight_per_s = require_number("backlog_weight_per_s", backlog_weight_per_s, 0.0, 1e6)
        if traffic is not None:
            require_fixed(self.source.scenario, "with a traffic file", "lscs")
        self._record = None if traffic is None else load_traffic(traffic, self.source.terminals)
        if self._record is not None and (span_s := self._record.times_s[-1]) < self.timing.duration_s:
            warn(f"{traffic}: covers only {span_s:g} s, so its last row holds to the episode's end")

    def _draw_world(self) -> None:
        super()._draw_world()
        terminals, slot_s, slots = self.world.scenario.lscs, self.timing.slot_s, self.timing.slots
        if self._record is None:
            self._traffic = draw_bursts(self.offered_mbps, terminals, slot_s, slots, self.np_random)
        else:
            self._traffic = draw_from_record(self._record, slot_s, slots, self.np_random)
        self.queues = Queues(terminals, self.buffer_mbit, slot_s, slots)
        self.cost_mbit = np.zeros(terminals)  # so far

    @property
    def forecast(self) -> QueueForecast:
        """What the players know of the queues at this rematch."""
        return cast(QueueForecast, self._task)

    def terminal_demand(self) -> np.ndarray:
        return np.array([self.forecast.backlog_mbit, self.forecast.recent_mbps])

    def install(self, links: Iterable[Link]) -> None:
        super().install(links)
        QueueForecast.backhaul_value(self.forecast, self.state.backhaul)
        self.observe()

    def drawn_arrays(self, seed: int, fields: Iterable[str]) -> dict[str, Any]:
        return super().drawn_arrays(seed, fields) | {"offered_mbit": self.queues.offered_mbit}

    def trial(self, sweeps: int, queues: QueueForecast, backhaul: Backhaul | None = None) -> "TrafficEnv":
        """A copy in which to `observe` through this rematch, with other sweeps or other forecasts."""
        trial = copy.copy(self)
        trial._out, trial.report, trial.sweeps = copy.deepcopy(self._out), self.report.copy(), sweeps
        trial._task = copy.deepcopy(queues)
        trial._carry_over(copy.deepcopy(backhaul or self.state.backhaul), Turn.PASS_ANTENNA)
        return trial

    def _forecast(self) -> Backhaul:
        backhaul, timing = super()._forecast(), self.timing
        self._task = QueueForecast(
            self.queues.backlog_mbit,
            *self._traffic.known_at(self.world.slot),
            buffer_mbit=self.buffer_mbit,
            backlog_weight_per_s=self.backlog_weight_per_s,
            slot_s=timing.slot_s,
            slots=timing.window_slots,
            spare_worth=_SPARE_WORTH,
            spare_reach_mbps=_SPARE_REACH_MBPS,
            terms=np.zeros((self.world.scenario.lscs, TERMS)),
            changes=np.zeros((FIRST_LINK_UNIT + backhaul.holder.size, TERMS)),
        )
        return backhaul

    def _end_slot(self) -> np.ndarray:
        super()._end_slot()
        queues, backhaul = self.queues, self.state.backhaul
        link_mbps = backhaul.link_mbps.reshape(-1, backhaul.max_links)
        capacity_mbps = link_mbps.sum(axis=1)
        trips = (link_mbps * backhaul.link_round_trip_s.reshape(link_mbps.shape)).sum(axis=1)
        queues.serve(
            self._traffic.in_slot(self.world.slot), capacity_mbps, trips / capacity_mbps.clip(min=1e-300)
        )
        waiting_mbit = self.backlog_weight_per_s * self.timing.slot_s * queues.backlog_mbit
        self.cost_mbit += (cost_mbit := queues.lost_mbit[-1] + waiting_mbit)
        return np.array([0.0, 0.0, -cost_mbit.sum()])

    def _summary(self) -> dict[str, Any]:
        metrics, span_s = super()._summary(), max(len(self.results), 1) * self.timing.slot_s
        return (
            {key: metrics[key] for key in _SHOWN}
            | self.queues.metrics()
            | {"cost_mbps": float(self.cost_mbit.sum()) / span_s}
        )

    def scene(self, name: str = "") -> Scene:
        """With the queues, as the last slot left them."""
        queues, metrics = self.queues, self._summary()
        overflows = queues.lost_mbit[-1:].sum(axis=0) > 0
        so_far = "loss {loss:.1%}, delay {delay_s:.2f} s, {handovers} handovers".format(**metrics)
        return (
            super()
            .scene(name)
            ._replace(so_far=so_far, buffers=Buffers(queues.backlog_mbit, self.buffer_mbit, overflows))
        )


TrafficEnvBatch = partial(make_vector, TrafficEnv)
