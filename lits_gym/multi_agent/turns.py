"""A single-slot task, with each user and antenna as an agent."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from pettingzoo import AECEnv

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.tasks import find_task
from lits_gym.errors import InputError
from lits_gym.multi_agent.base import MaskedAgents, Observation, known_options


class TurnsEnv(MaskedAgents, AECEnv):
    """The environment, step for step. All the agents stay until its last step."""

    metadata = MatchingEnv.metadata | {"name": "lits_v3", "is_parallelizable": False}

    def __init__(self, task: str, rewards: str, settings: Mapping[str, Any], version: int | None) -> None:
        found = find_task(task)
        if not found.is_single_slot:
            raise InputError(
                f"aec_env takes a single-slot task, not {found.name}; parallel_env plays traffic and mobility"
            )
        core = found.make_env(**{**found.arguments_of(version), **settings})
        sizes = core.source.fixed or core.source.scenario
        self._counts = sizes.users, core.source.terminals * sizes.max_links
        users = [f"user_{index}" for index in range(self._counts[0]) if found.name != "backhaul"]
        antennas = [f"antenna_{index}" for index in range(self._counts[1]) if found.name != "association"]
        super().__init__(core, users + antennas, rewards, core.observation_size, core.actions)

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> None:
        """Of the options only `instance` counts, since PettingZoo asks that others be let through."""
        observation, info = self.core.reset(seed=seed, options=known_options(options))
        if self.core.instance.users > self._counts[0] or len(self.core.state.antennas) > self._counts[1]:
            raise InputError(
                "the instance has more players than there are agents; pass instance=... to aec_env"
            )
        self.agents, self.agent_selection = list(self.possible_agents), self.possible_agents[0]
        self.rewards, self._cumulative_rewards = (dict.fromkeys(self.agents, 0.0) for _ in range(2))
        self.terminations, self.truncations = (dict.fromkeys(self.agents, False) for _ in range(2))
        self.infos: dict[str, dict[str, Any]] = {agent: {} for agent in self.agents}
        self._take_in(observation, info if self.core.turn is not None else self.core.conclude())

    def observe(self, agent: str) -> Observation:
        """An agent that waits sees the context alone, and has no open action."""
        observation, mask = self._observation.copy(), self._mask.copy()
        if agent != self.agent_selection:
            observation[self.context_width :], mask[:] = 0.0, 0
        return {"observation": observation, "action_mask": mask}

    def state(self) -> np.ndarray:
        """The context of the observation, for a central critic."""
        if not hasattr(self, "_observation"):
            raise gymnasium.error.ResetNeeded("call reset() before state()")
        return self._observation[: self.context_width].copy()

    def step(self, action: Any) -> None:
        self._require_running()
        if self.terminations[mover := self.agent_selection]:
            self._was_dead_step(action)
            return
        observation, reward, _, _, info = self.core.step(action)
        self._cumulative_rewards[mover] = 0.0
        self.rewards = dict.fromkeys(self.agents, reward if self.shares_rewards else 0.0) | {mover: reward}
        self._accumulate_rewards()
        self._take_in(observation, info)

    def _take_in(self, observation: np.ndarray, info: dict[str, Any]) -> None:
        core = self.core
        self._observation, self._mask = observation, info.pop("action_mask")
        if core.is_running:
            self.agent_selection = f"{'user' if core.turn == Turn.USER else 'antenna'}_{core.player}"
            self.infos[self.agent_selection] = info
        else:
            self.terminations = dict.fromkeys(self.agents, True)
            self.infos = {agent: dict(info) for agent in self.agents}
