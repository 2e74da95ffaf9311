"""A task whose players all act at once, step for step."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import flatten_space
from pettingzoo import ParallelEnv

from lits_gym.envs.core.simultaneous import SimultaneousEnv
from lits_gym.errors import InputError, unknown_name
from lits_gym.multi_agent.base import Agents


class PlayersEnv(Agents, ParallelEnv):
    """Each agent has its row of `core`, the Gymnasium environment, and stays until the last step."""

    def __init__(self, core: SimultaneousEnv) -> None:
        super().__init__(core, core.players, core.player_observation_space, core.player_action_space)
        self.metadata = core.metadata | {"name": f"{core.task_name}_v0"}
        self.state_space = flatten_space(core.observation_space)

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[dict[str, np.ndarray], dict[str, dict[str, Any]]]:
        """There are no options, and PettingZoo asks that unknown ones be let through."""
        self._observation, info = self.core.reset(seed=seed)
        self.agents = agents = list(self.possible_agents)
        return dict(zip(agents, self._observation, strict=True)), {agent: info.copy() for agent in agents}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        self._require_running()
        agents = self.agents
        for agent in actions.keys() ^ {*agents}:
            is_known = agent in agents
            raise InputError(
                f"{agent} has no action" if is_known else unknown_name("agent", str(agent), agents)
            )
        self._observation, _, terminated, truncated, info = self.core.step([actions[each] for each in agents])
        self.agents = [] if terminated or truncated else agents
        return (
            dict(zip(agents, self._observation, strict=True)),
            dict(zip(agents, self.core.player_rewards().tolist(), strict=True)),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, truncated),
            {agent: info.copy() for agent in agents},
        )

    def state(self) -> np.ndarray:
        """All the agents' observations, for a central critic."""
        return self._observation.flatten()
