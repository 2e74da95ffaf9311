"""An untrained model may score all actions alike. Its likeliest is then the first, which does nothing."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.observe.features import PROGRESS, Turn, UserFeature
from lits_gym.policies.sb3_spaces import action_count
from lits_gym.policies.scorer import COOLED_AT


class TieBreaker:
    """Draws as the untrained agent does, in each episode until the network first prefers some action."""

    def __init__(self, network: Any, envs: Sequence[Any] = ()) -> None:
        """`envs` are bare, and have just been reset."""
        has_scores = hasattr(network, "get_distribution") and not isinstance(
            network, RecurrentActorCriticPolicy
        )
        self._network = network
        self._undecided = {
            index: (env, env.episode_rng())
            for index, env in enumerate(envs)
            if isinstance(env, MatchingEnv) and has_scores and action_count(network)
        }

    def apply(self, actions: np.ndarray, observations: Any, masks: np.ndarray | None) -> np.ndarray:
        """In place of the likeliest `actions`, for one observation or for one from each environment."""
        if not self._undecided:
            return actions
        with torch.no_grad():
            given = () if masks is None else (masks,)
            spread = self._network.get_distribution(self._network.obs_to_tensor(observations)[0], *given)
        scores, drawn = spread.distribution.logits.cpu().numpy(), actions.flatten()
        is_open = np.ones(scores.shape, bool) if masks is None else masks.reshape(scores.shape)
        for index, (env, rng) in list(self._undecided.items()):
            uniform, options = rng.random(), np.flatnonzero(is_open[index])
            if len({*scores[index, options].tolist()}) != 1:
                del self._undecided[index]
            elif env.candidates.context[PROGRESS] < COOLED_AT:
                drawn[index] = options[int(uniform * len(options))]
            elif env.channel_layout and env.turn == Turn.USER:  # whose first action is to leave
                drawn[index] = env.candidates.rows[:, UserFeature.CURRENT].argmax()
        return drawn.reshape(actions.shape)
