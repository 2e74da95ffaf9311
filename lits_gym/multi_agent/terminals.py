"""The traffic task, with terminals that choose at once."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pettingzoo import ParallelEnv

from lits_gym.envs.core.env import MatchingEnv, checked_action
from lits_gym.envs.observe.layout import DROP, FIRST_LINK_UNIT, PASS
from lits_gym.envs.tasks.traffic.env import TrafficEnv
from lits_gym.errors import InputError, KeywordError, unknown_name
from lits_gym.multi_agent.base import MaskedAgents, Observation, known_options
from lits_gym.multi_agent.local_view import COLUMNS, local_rows
from lits_gym.network.backhaul import NONE, Backhaul, connect, disconnect, share_power_equally
from lits_gym.network.scenario import require_fixed


class TerminalsEnv(MaskedAgents, ParallelEnv):
    """A rematch takes a step for each of a terminal's antennas. After the last, a period passes."""

    metadata = MatchingEnv.metadata | {"name": "traffic_v0"}
    task_name = "traffic"
    core: TrafficEnv
    columns = COLUMNS

    def __init__(self, rewards: str, settings: Mapping[str, Any]) -> None:
        for name in settings.keys() & {"sweeps", "shortlist"}:
            raise KeywordError(
                name, f"parallel_env takes no {name}: each antenna chooses once, among all its moves"
            )
        core = TrafficEnv(**settings)
        scenario = core.source.scenario
        require_fixed(scenario, "in parallel_env", "lscs", "max_links", "satellites", "backhaul_subchannels")
        moves = FIRST_LINK_UNIT + scenario.satellites * scenario.backhaul_subchannels
        agents = [f"terminal_{index}" for index in range(core.source.terminals)]
        super().__init__(core, agents, rewards, moves * len(COLUMNS), moves)

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, dict[str, Any]]]:
        """There are no options. PettingZoo asks that unknown ones be let through; `instance` is refused."""
        self.core.begin(seed, known_options(options))
        self.agents, self._index = list(self.possible_agents), 0
        return self._observations(), {agent: dict(self.core.metrics) for agent in self.agents}

    def state(self) -> np.ndarray:
        """The context of the environment's observation, for a central critic."""
        return self.core.observe()[0][: self.core.layout.context_width]

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        """An agent that gives no action, or a masked one, keeps what it has."""
        core, agents = self.core, self.agents
        self._require_running()
        for agent in actions.keys() - {*agents}:
            raise InputError(unknown_name("agent", str(agent), agents))
        asked = [checked_action(actions.get(agent, PASS), self._masks.shape[1]) for agent in agents]
        moves = np.where(self._masks[np.arange(len(agents)), asked], asked, PASS)
        resolve_claims(core.state.backhaul, self._index, moves, core.queues.backlog_mbit)
        self._index, before_mbit = (self._index + 1) % core.instance.max_links, core.cost_mbit.copy()
        if self._index == 0:
            core.end_phase()
        else:
            core.state.revalue()
        own = before_mbit - core.cost_mbit
        rewards = np.full(len(own), own.sum()) if self.shares_rewards else own
        observations, self.agents = self._observations(), agents if core.is_running else []
        return (
            observations,
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, not core.is_running),
            dict.fromkeys(agents, False),
            {agent: dict(core.metrics) for agent in agents},
        )

    def _observations(self) -> dict[str, Observation]:
        if self.render_mode == "human":
            self.render()
        rows = local_rows(self.core, self._index)
        self._masks = rows[..., 0].astype(np.int8)
        return {
            agent: {"observation": own.ravel(), "action_mask": mask.copy()}
            for agent, own, mask in zip(self.agents, rows, self._masks, strict=True)
        }


def resolve_claims(backhaul: Backhaul, index: int, moves: np.ndarray, backlog_mbit: np.ndarray) -> None:
    """Make one open move at every terminal, by its antenna of this index.

    A unit goes to the longest backlog among those who ask for it and its holder; a tie to the holder, and
    then to the first terminal. Who asks in vain keeps its link. Each terminal splits its power equally.
    """
    links = backhaul.max_links
    for terminal in np.flatnonzero(moves == DROP).tolist():
        disconnect(backhaul, terminal * links + index)
    winners: dict[tuple[int, int], int] = {}
    for terminal in np.flatnonzero(moves >= FIRST_LINK_UNIT).tolist():
        satellite, subchannel = divmod(int(moves[terminal]) - FIRST_LINK_UNIT, len(backhaul.holder))
        rival = winners.get((satellite, subchannel), backhaul.holder[subchannel, satellite])
        if rival == NONE or backlog_mbit[terminal] > backlog_mbit[rival // links]:
            winners[satellite, subchannel] = terminal * links + index
    for (satellite, subchannel), antenna in winners.items():
        disconnect(backhaul, antenna)
        disconnect(backhaul, int(backhaul.holder[subchannel, satellite]))
        connect(backhaul, antenna, satellite, subchannel, backhaul.max_power_w)
    for terminal in range(len(moves)):
        share_power_equally(backhaul, terminal)
