"""A network of one's own under MaskablePPO. It scores each action from that action's row alone."""

from typing import Any

import gymnasium
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize
from torch import nn

from lits_gym import PairFeature, Policy, SB3VecEnv, UserFeature, play, split_observation

ENV_ID = "lits_gym/Association-v2"
STEPS = 4000
COLUMNS, HIDDEN = len(UserFeature) + len(PairFeature), 32


class RowNetwork(nn.Module):
    """Replaces Stable-Baselines3's `MlpExtractor`: a logit for each row, and their mean for the critic."""

    latent_dim_pi, latent_dim_vf = 1, HIDDEN

    def __init__(self) -> None:
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(COLUMNS, HIDDEN), nn.ReLU(), nn.Linear(HIDDEN, 1))
        self.critic = nn.Sequential(nn.Linear(COLUMNS, HIDDEN), nn.ReLU())

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        _, rows = split_observation(observations)
        return self.actor(rows).squeeze(-1)

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        _, rows = split_observation(observations)
        return self.critic(rows.sum(-2) / rows[..., UserFeature.VALID].sum(-1, keepdim=True))


class RowPolicy(MaskableActorCriticPolicy):
    def _build_mlp_extractor(self) -> None:
        self.mlp_extractor: Any = RowNetwork()

    def _build(self, lr_schedule: Schedule) -> None:
        super()._build(lr_schedule)
        self.action_net = nn.Identity()  # the logits are ready; the usual layer would fix their number


class Player(Policy):
    """Lets `play` run a model. Without the mask, `predict` could choose a closed action."""

    def __init__(self, policy: MaskableActorCriticPolicy) -> None:
        self.policy = policy

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        return int(self.policy.predict(observation, deterministic=True, action_masks=mask)[0])


def report(name: str, model: MaskablePPO, env: gymnasium.Env) -> None:
    objectives = [play(env, Player(model.policy), seed)["objective"] for seed in range(3)]
    print(f"{name}: objective {np.mean(objectives):.0f}, standard deviation {np.std(objectives):.0f}")


def main() -> None:
    envs = SB3VecEnv(gymnasium.make_vec(ENV_ID, 8, scenario="tiny", sweeps=2))
    scaled = VecNormalize(VecMonitor(envs), norm_obs=False)  # logs returns, and scales rewards in Mbit/s
    model = MaskablePPO(RowPolicy, scaled, 1e-2, n_steps=64, batch_size=256, n_epochs=4, gamma=0.5, seed=0)
    larger = gymnasium.make(ENV_ID, scenario="paper", users=100, sweeps=2)
    report("untrained", model, larger)
    report("trained", model.learn(STEPS), larger)


if __name__ == "__main__":
    main()
