"""What both of PettingZoo's forms share: the environment underneath, and the agents' spaces."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.observe.channel_layout import CONTEXT_WIDTH
from lits_gym.envs.observe.layout import BOUND
from lits_gym.errors import InputError, unknown_name

_REWARDS = ("shared", "own")
Observation = dict[str, np.ndarray]  # "observation" and "action_mask"


def known_options(options: Mapping[str, Any] | None) -> dict[str, Any]:
    return {name: each for name, each in (options or {}).items() if name == "instance"}


class Agents:
    """Goes before PettingZoo's class among the bases. `core` is the Gymnasium environment, unwrapped."""

    def __init__(self, core: Any, agents: Sequence[str], seen: spaces.Space, chosen: spaces.Space) -> None:
        if not agents:
            raise InputError("the scenario has nobody to play this task")
        self.core, self.render_mode = core, core.render_mode
        self.possible_agents, self.agents = list(agents), list[str]()
        # Each agent's spaces have their own random streams.
        self.observation_spaces: dict[str, Any] = {agent: deepcopy(seen) for agent in agents}
        self.action_spaces: dict[str, Any] = {agent: deepcopy(chosen) for agent in agents}

    def _require_running(self) -> None:
        if not self.agents:
            raise gymnasium.error.ResetNeeded("the episode has ended or not begun: call reset()")

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def render(self) -> Any:
        return self.core.render()

    def close(self) -> None:
        self.core.close()


class MaskedAgents(Agents):
    """Those of an environment in which players take turns, and so have a mask."""

    def __init__(
        self, core: MatchingEnv, agents: Sequence[str], rewards: str, size: int, actions: int
    ) -> None:
        if rewards not in _REWARDS:
            raise InputError(unknown_name("rewards", str(rewards), _REWARDS))
        seen = spaces.Dict(
            observation=spaces.Box(-BOUND, BOUND, (size,)), action_mask=spaces.Box(0, 1, (actions,), np.int8)
        )
        super().__init__(core, agents, seen, spaces.Discrete(actions))
        self.shares_rewards = rewards == "shared"
        self.context_width = CONTEXT_WIDTH if core.channel_layout else core.layout.context_width
        self.state_space = spaces.Box(-BOUND, BOUND, (self.context_width,))
