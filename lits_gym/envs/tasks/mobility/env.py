"""`Mobility-v0`."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.drawing.scene import MovingUsers, Scene
from lits_gym.envs.core.arguments import keeps_arguments
from lits_gym.envs.core.base import BaseEnv
from lits_gym.envs.core.simultaneous import SimultaneousEnv
from lits_gym.envs.tasks.mobility.actions import decode, user_space
from lits_gym.envs.tasks.mobility.episode import Episode
from lits_gym.envs.tasks.mobility.movement import find_movement
from lits_gym.envs.tasks.mobility.objective import Worth, checked_utility
from lits_gym.envs.tasks.mobility.observation import BOUND, central_state, feature_names
from lits_gym.envs.tasks.mobility.recorded import Tracks, load_tracks
from lits_gym.envs.tasks.mobility.settings import Settings
from lits_gym.envs.tasks.mobility.world import World
from lits_gym.errors import warn
from lits_gym.network.allocation import Allocation, Assignment
from lits_gym.network.instance import Instance
from lits_gym.network.scenario import (
    PRESETS,
    RADIO_BITS_PER_HZ,
    Scenario,
    draw_settings,
    load_scenario,
    require_fixed,
)


class MobilityEnv(SimultaneousEnv):
    """A step is a slot, in which every user chooses a cell and a power from noisy, stale reports.

    - Observation: a row for each user, on itself and on its strongest cells.
    - Action: for each user, stay, go idle or ask for one of those cells; and a power. All are allowed.
    - Reward: the slot's Σ u(delivered rate), less the price of energy. `player_rewards` gives each user's.
    - Ending: truncated after `duration_s`. Every `info` has the figures of the slots so far.

    Args:
        scenario: A preset, a TOML file or a `Scenario`. Default: the preset `mobility`.
        render_mode: "rgb_array" or "human".
        **settings: The fields of `Settings`, and scenario settings.
    """

    metadata = BaseEnv.metadata | {"render_fps": 10}
    task_name = "mobility"
    state: Episode

    @keeps_arguments
    def __init__(
        self,
        scenario: str | Path | Scenario | None = None,
        *,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        own = {name: settings.pop(name) for name in Settings.__dataclass_fields__ if name in settings}
        self.check_keywords(settings)
        self.settings = Settings(**own)
        self.scenario = load_scenario("mobility" if scenario is None else scenario, **settings)
        if self.scenario.access_max_bits_per_hz is None:  # power control needs a rate that is enough
            self.scenario = load_scenario(self.scenario, access_max_bits_per_hz=RADIO_BITS_PER_HZ["5g-nr"])
        self._movement = find_movement(self.settings.movement) or self._take_tracks("users" in settings)
        require_fixed(self.scenario, "with moving users, who are the players", "users")
        self.settings.require_fit(self.scenario)
        self.utility = checked_utility(self.settings.objective, self.scenario)
        super().__init__(
            players=[f"user_{index}" for index in range(self.scenario.users)],
            features=feature_names(self.settings.reported_cells),
            action_space=user_space(self.settings),
            episode_steps=self.settings.slots,
            bound=BOUND,
            render_mode=render_mode,
        )

    def _take_tracks(self, has_own_users: bool) -> Tracks:
        tracks, asked = load_tracks(self.settings, self.scenario), self.scenario.users
        has_own_users |= all(asked != each.users for each in PRESETS.values())
        if has_own_users and asked != len(tracks.names):
            warn(f"'users' has no effect: the tracks make it {len(tracks.names)}")
        self.scenario = load_scenario(self.scenario, users=len(tracks.names))
        return tracks

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return super().defaults() | vars(Settings())

    def begin(self, rng: np.random.Generator) -> None:
        """Draw a network, and its users' tracks and channels."""
        vars(self).pop("state", None)  # first, or a large network would be in memory twice
        scenario = draw_settings(self.scenario, rng)
        world = World(scenario, self.settings, self._movement, rng)
        self.state = Episode(world, Worth(self.utility, scenario, self.settings.energy_price_per_w))

    def observe(self) -> np.ndarray:
        return self.state.observation

    def play(self, actions: np.ndarray) -> float:
        self.state.play(*decode(self.settings, actions.ravel(), self.state.observation))
        return self.state.last.worth.sum()

    def player_rewards(self) -> np.ndarray:
        """(J,) for the last slot, by the argument `rewards`."""
        last, kind = self.state.last, self.settings.rewards
        if kind == "difference":
            return self.state.radio.differences(last)
        return last.worth.copy() if kind == "own" else np.full(len(last.worth), last.worth.sum())

    def player_states(self) -> np.ndarray:
        state = self.state
        return np.hstack(
            [super().player_states(), central_state(state.world, state.radio, state.last, state.reported)]
        )

    def metrics(self) -> dict[str, float]:
        return self.state.metrics()

    def mean_user_mbps(self) -> np.ndarray:
        return self.state.mean_user_mbps()

    @property
    def instance(self) -> Instance:
        """The last slot's gains at full power, and its users' places."""
        state, network = self.state, self.state.world.network
        return dataclasses.replace(
            network,
            access_snr=np.broadcast_to(state.last.levels.snr.T[..., None], network.access_snr.shape),
            coverage=state.last_coverage.T,
            user_xy_m=state.world.track_m[state.slots],
            check_units=False,
        )

    @property
    def allocation(self) -> Allocation:
        """The last slot's users, and the episode's links."""
        cell, subchannel = (each.tolist() for each in self.state.last.senders[:2])
        users = (
            Assignment(user, cell[user], subchannel[user]) for user in range(len(cell)) if cell[user] >= 0
        )
        return Allocation(tuple(users), self.state.radio.links)

    def scene(self, name: str = "") -> Scene:
        state, last = self.state, self.state.last
        time = f"{state.slots * self.settings.slot_s:.1f} s"
        parts = [
            f"objective {last.worth.sum():.4g}, so far {state.metrics()['objective']:.4g}",
            f"delivered {last.delivered_mbps.sum():.0f} Mbit/s",
            f"{np.count_nonzero(last.delivered_mbps)} of {state.world.presence[state.slots].sum()} users",
            f"{state.radio.worth.full_power_w * last.senders.mean_power.sum():.1f} W",
            f"{state.connections.handovers} handovers",
        ]
        moving = MovingUsers(
            state.world.track_m,
            state.world.presence,
            state.slots,
            10 * np.log10(last.senders.power),
            state.connections.has_handed_over,
            last.cell_rate_mbps,
            last.capacity_mbps,
        )
        title = "  ·  ".join(filter(None, (name, time)))
        return Scene(state.world.network, self.allocation, title, so_far="  ·  ".join(parts), moving=moving)

    def drawn_arrays(self, seed: int, fields: Iterable[str]) -> dict[str, Any]:
        """What the seed decides, for a suite's checksums: these fields, the tracks and the last channels."""
        self.reset(seed=seed)
        world = self.state.world
        while world.slot < self.settings.slots:
            world.advance()
        moving = {name: getattr(world, name) for name in ("track_m", "snr", "reported_snr_db", "order")}
        return {name: getattr(world.network, name) for name in fields} | moving
