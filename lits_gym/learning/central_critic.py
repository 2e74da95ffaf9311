"""What makes Stable-Baselines3's PPO into MAPPO: only the critic reads what is appended to a player's row."""

from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import MlpExtractor


class CentralState(gymnasium.ObservationWrapper):
    """Appends `player_states()` to the players' rows of the observation, for a `CentralCriticPolicy`.

    Args:
        env: A world whose players act at once, such as `Mobility-v0`.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        players, features = env.observation_space.shape or ()
        self._shape = players, env.get_wrapper_attr("state_size")()
        self.observation_space = spaces.Box(-np.inf, np.inf, (players, features + self._shape[1]))

    def observation(self, observation: np.ndarray) -> np.ndarray:
        bare: Any = self.unwrapped
        states = bare.checked("player_states", bare.player_states(), self._shape)
        return np.hstack([observation, states], dtype=np.float32)


class CentralCriticPolicy(ActorCriticPolicy):
    """Stable-Baselines3's `MlpPolicy` for PPO, whose actor sees only the start of an observation.

    Args:
        *arguments: Those of `MlpPolicy`.
        actor_inputs: How many entries the actor sees. The critic sees them all.
        **keywords: Those of `MlpPolicy`.
    """

    def __init__(self, *arguments: Any, actor_inputs: int, **keywords: Any) -> None:
        self.actor_inputs = actor_inputs
        super().__init__(*arguments, **keywords)

    def _build_mlp_extractor(self) -> None:
        layers = self.net_arch, self.activation_fn, self.device
        self.mlp_extractor = _NarrowActor(self.features_dim, self.actor_inputs, *layers)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"actor_inputs": self.actor_inputs}


class _NarrowActor(MlpExtractor):
    def __init__(self, critic_inputs: int, actor_inputs: int, *layers: Any) -> None:
        super().__init__(critic_inputs, *layers)
        self.actor_inputs, self.policy_net = actor_inputs, MlpExtractor(actor_inputs, *layers).policy_net

    def forward_actor(self, features: torch.Tensor) -> torch.Tensor:
        return self.policy_net(features[:, : self.actor_inputs])
