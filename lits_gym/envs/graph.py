"""The raw network as a graph, for learners that want none of the features."""

from typing import Any, cast

import gymnasium
import numpy as np
from gymnasium import spaces

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.layout import SHARED
from lits_gym.errors import InputError
from lits_gym.network.backhaul import NONE
from lits_gym.network.instance import Instance

_FLOOR_DB, _LARGEST = -100.0, float(np.finfo(np.float32).max)
Graph = dict[str, np.ndarray]


class GraphObservation(gymnasium.ObservationWrapper, gymnasium.utils.RecordConstructorArgs):
    """Observations as a dict of arrays: nodes, edges, and the edge and subchannel that each action takes.

    The nodes are users, cells, terminals and satellites. Every user has an `access` edge to every cell, as
    it disturbs those that do not cover it too, and every terminal a `backhaul` edge to every satellite.
    `two_users` marks the moves of two users, and under channel error all is of the estimate.

    Args:
        env: Any of the environments. With `shortlist=None` the order of the actions gives nothing away.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        if not isinstance(env.unwrapped, MatchingEnv):
            raise InputError(f"GraphObservation wraps one lits-gym environment, not {env!r:.60}")
        source, actions = env.unwrapped.source, env.unwrapped.actions
        sizes, cells, terminals = source.fixed or source.scenario, source.cells, source.terminals
        users, satellites = sizes.users, sizes.satellites
        access, backhaul = users * cells, terminals * satellites
        self._edges = {
            "access_index": _all_pairs(users, cells),
            "backhaul_index": _all_pairs(terminals, satellites),
            "pattern_index": _all_pairs(satellites, satellites),
            "feed_index": np.arange(terminals) + np.array([[0], [cells - terminals]]),
        }
        self._shapes = {
            "user": (users, 3),
            "cell": (cells, 4),
            "terminal": (terminals, 4),
            "satellite": (satellites, 1),
            "access_snr_db": (access, sizes.access_subchannels),
            "access_covers": (access,),
            "access_held": (access, sizes.access_subchannels),
            "backhaul_snr_db": (backhaul, sizes.backhaul_subchannels),
            "backhaul_elevation_deg": (backhaul,),
            "backhaul_visible": (backhaul,),
            "backhaul_power_w": (backhaul, sizes.backhaul_subchannels),
            "pattern_gain_dbi": (satellites**2, terminals),
            "action_mask": (actions,),
        } | ({"two_users": (actions,)} if env.unwrapped.layout is SHARED else {})
        most = max(access, backhaul, cells, satellites, sizes.access_subchannels, sizes.backhaul_subchannels)
        indices = {name: each.shape for name, each in self._edges.items()} | {"candidates": (actions, 2)}
        self.observation_space = spaces.Dict(
            {name: spaces.Box(-_LARGEST, _LARGEST, shape) for name, shape in self._shapes.items()}
            | {name: spaces.Box(NONE, most, shape, np.int64) for name, shape in indices.items()}
        )
        self._instance: Instance | None = None

    def observation(self, observation: Any) -> Graph:
        """The graph of the network as it stands.

        Args:
            observation: The environment's own, which is not used.
        """
        env = cast(MatchingEnv, self.env.unwrapped)
        # Under channel error an episode's last state is on the true channels, so the one before it stays.
        if env.is_running or not getattr(env, "channel_error_db", 0):
            self._state = env.state
        if (instance := self._state.instance) is not self._instance:
            self._channels, self._instance = self._fitted(_channels(instance)), instance
        arrays = self._edges | self._channels | self._fitted(_decisions(env, self._state))
        return {name: each.copy() for name, each in arrays.items()} | {"candidates": _candidates(env)}

    def _fitted(self, arrays: Graph) -> Graph:
        if any(each.size != np.prod(self._shapes[name]) for name, each in arrays.items()):
            raise InputError(
                "a graph's sizes are fixed, so make the environment with instance=... to play this one"
            )
        return {
            name: each.astype(float).clip(max=_LARGEST).astype(np.float32).reshape(self._shapes[name])
            for name, each in arrays.items()
        }


def _all_pairs(sources: int, targets: int) -> np.ndarray:
    return np.indices((sources, targets), np.int64).reshape(2, sources * targets)


def _decibels(ratio: np.ndarray) -> np.ndarray:
    return 10.0 * np.log10(np.maximum(ratio, 10.0 ** (_FLOOR_DB / 10.0)))


def _channels(instance: Instance) -> Graph:
    return {
        "satellite": instance.round_trip_s,
        "access_snr_db": _decibels(instance.access_snr.transpose(1, 0, 2)),
        "access_covers": instance.coverage.T,
        "backhaul_snr_db": _decibels(instance.backhaul_snr_per_w),
        "backhaul_elevation_deg": instance.elevation_deg,
        "backhaul_visible": instance.visible,
        "pattern_gain_dbi": _decibels(instance.antenna_gain.transpose(1, 2, 0)),
    }


def _decisions(env: MatchingEnv, state: SlotState) -> Graph:
    instance, access = state.instance, state.access
    held = np.zeros((instance.users, instance.cells, instance.access_subchannels), bool)
    served = np.flatnonzero(access.cell != NONE)
    held[served, access.cell[served], access.subchannel[served]] = True
    user_mbps = np.where(access.cell != NONE, access.rate_mbps[access.subchannel, access.cell], 0.0)
    power_w = np.zeros(instance.backhaul_snr_per_w.shape)
    for link in state.allocation.links:
        power_w[link[:3]] = link.power_w
    user_plays = (np.arange(instance.users) == env.player) & (env.turn == Turn.USER)
    # Which of its antennas plays, from 1
    antenna_plays = np.zeros(instance.terminals)
    if env.turn not in (None, Turn.USER):
        antenna_plays[env.player // instance.max_links] = 1 + env.player % instance.max_links
    terminal_mbps = state.backhaul.link_mbps.reshape(-1, instance.max_links).sum(axis=1)
    is_lsc = np.arange(instance.cells) >= instance.first_lsc
    is_pair = (env.turn == Turn.USER) & (env.candidates.moves >= state.buffers.memory.first_pair)
    return ({"two_users": is_pair} if env.layout is SHARED else {}) | {
        "user": np.column_stack([user_plays, user_mbps, instance.user_data_mbit]),
        "cell": np.column_stack([is_lsc, access.cell_users, access.cell_mbps, access.capacity_mbps]),
        "terminal": np.column_stack([antenna_plays, terminal_mbps, *env.terminal_demand()]),
        "access_held": held,
        "backhaul_power_w": power_w,
        "action_mask": env.action_masks(),
    }


def _candidates(env: MatchingEnv) -> np.ndarray:
    """Each action's edge and subchannel."""
    units, instance = env.candidate_units.astype(np.int64), env.instance
    is_user = env.turn == Turn.USER
    first = env.player * instance.cells if is_user else env.player // instance.max_links * instance.satellites
    units[units[:, 0] != NONE, 0] += first
    return units
