"""An environment in which all the players act in every step, each on its own row of the observation.

Gymnasium sees one controller. PettingZoo's form, the `VecEnv` and an agent go by one player's spaces.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from lits_gym.envs.core.base import BaseEnv
from lits_gym.errors import InputError

# The values of such an environment's argument `actions`, by a player's action space
ACTION_FORMS = {spaces.MultiDiscrete: "multi-discrete", spaces.Discrete: "discrete", spaces.Box: "continuous"}


class SimultaneousEnv(BaseEnv):
    task_name: ClassVar[str]  # under which an agent keeps its network for it
    episode_steps: int
    # Training tells by these whether a wrapper stands between a network and the players.
    observation: np.ndarray
    last_action: np.ndarray
    last_reward: float

    def __init__(
        self,
        players: Sequence[str],
        features: Sequence[str],
        observation_space: spaces.Box,
        action_space: Any,
        render_mode: str | None,
    ) -> None:
        """The spaces are one player's, and `features` names the entries of its observation."""
        super().__init__(render_mode)
        self.players, self.features = list(players), list(features)
        self.player_observation_space, self.player_action_space = observation_space, action_space
        self.observation_space = batch_space(observation_space, len(players))
        # One axis, player after player: Stable-Baselines3 takes no other.
        if isinstance(action_space, spaces.Box):
            low, high = (np.tile(each, len(players)) for each in (action_space.low, action_space.high))
            self.action_space = spaces.Box(low, high)
        else:
            self.action_space = spaces.MultiDiscrete(np.tile(choice_counts(action_space), len(players)))

    def player_rewards(self) -> np.ndarray:
        """Each player's reward for the last step."""
        raise NotImplementedError

    def conclude(self) -> dict[str, Any]:
        """The `info` of the episode as it stands."""
        raise NotImplementedError

    def checked_action(self, action: Any) -> np.ndarray:
        """It may also come with a row for each player. A continuous one is clipped to its bounds."""
        space: Any = self.action_space
        players, width = len(self.players), space.shape[0] // len(self.players)
        try:
            given = np.asarray(action)
        except ValueError:
            given = np.asarray(None)
        if given.dtype.kind not in "iuf" or given.shape not in (space.shape, (players, width)):
            found = f"shape {given.shape}" if given.dtype.kind in "iuf" else f"{action!r:.60}"
            raise InputError(f"an action has {width} numbers for each of {players} players, not {found}")
        given, is_box = given.ravel(), isinstance(space, spaces.Box)
        is_good = (
            np.isfinite(given) if is_box else (given >= 0) & (given < space.nvec) & (given == given.round())
        )
        if not is_good.all():
            player = is_good.argmin() // width
            own = given.reshape(players, width)[player].squeeze().tolist()
            raise InputError(
                f"the action {own} of {self.players[player]} is not in {self.player_action_space}"
            )
        return (given.clip(space.low, space.high) if is_box else given).astype(space.dtype)


def choice_counts(space: Any) -> list[int]:
    """The number of choices in each part of a discrete action. A `Box` has none."""
    return np.ravel(getattr(space, "nvec", getattr(space, "n", ()))).tolist()
