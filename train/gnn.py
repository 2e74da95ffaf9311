"""Train a graph network with PPO on raw channels, and compare it with the experts on unseen instances.

No move is ranked or priced for it: docs/channels.md says what a player sees. The flags, the run's folder,
TensorBoard, --resume and --seeds are those of `train/ppo.py`. Copy this file and replace `Network`.
"""

import functools
import itertools
import sys
from typing import Any

import gymnasium
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize
from torch import nn

import lits_gym
from lits_gym import AccessChannel, AntennaChannel, BackhaulChannel, Turn

# The flags whose defaults this script changes
DEFAULTS: dict[str, Any] = {
    "env": {"observation": "channels"},
    "steps": 400_000,
    "ppo_rounds": 1,
    "ppo_sweeps": 2,
    "companion_share": 0.0,
    "narrowband_share": 0.0,
    "few_links_share": 0.0,
    "validation_episodes": 6,
    "ppo": {"episodes": 16, "minibatches": 12, "learning_rate": 0.003, "ent_coef": 0.06},
}
MESSAGE_SIZE = 4
LOGIT_SCALE = 5.0  # good policies are sharp, and Adam moves a weight only so far in a step
CLOSED = -1e4  # the score of a masked action
LINK_REWARD = 0.1  # for each Mbit/s of the links' rate
DISPLACING_REWARD = 0.3  # for taking another user's unit, in standard deviations of the reward


def mlp(*widths: int) -> nn.Sequential:
    layers = [each for pair in itertools.pairwise(widths) for each in (nn.Linear(*pair), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


class UnitScorer(nn.Module):
    """For one kind of player. A unit is a subchannel of a receiver, which is a cell or a satellite."""

    def __init__(self, column: Any, player_width: int, other_actions: int, hidden: list[int]) -> None:
        super().__init__()
        self.column, unit_width = column, len(column) + MESSAGE_SIZE
        self.send = mlp(len(column), 16, MESSAGE_SIZE)
        self.score_unit = mlp(2 * unit_width + player_width, *hidden, 2)
        self.score_others = mlp(unit_width + player_width, 16, 2 * other_actions)  # leave, or pass and drop
        for weights in *self.score_unit[-1].parameters(), *self.score_others[-1].parameters():
            nn.init.zeros_(weights)  # so that all actions score alike at first

    def forward(self, units: torch.Tensor, gains: torch.Tensor, player: torch.Tensor) -> torch.Tensor:
        """From (batch, receivers, subchannels, columns), a logit and an expected reward for each action.

        `gains` says how much of a signal for one receiver reaches each other one.
        """
        (batch, receivers, subchannels, _), units = units.shape, units.flatten(0, 2)
        used, offered = (units[:, each].nonzero()[:, 0] for each in (self.column.SIGNAL, self.column.OPEN))
        # Each unit in use tells the subchannel's other units what their signal would cost it.
        # Levels are logarithms and powers add, so the sum lies between an exp and a log.
        messages = (4 * self.send(units.index_select(0, used))).clamp(max=25).exp()
        sent = units.new_zeros(len(units), MESSAGE_SIZE).index_copy(0, used, messages)
        heard = (gains @ sent.view(batch, receivers, -1)).view_as(sent).index_select(0, offered).log1p() / 4
        options = torch.cat([units.index_select(0, offered), heard], dim=1)
        # Each open unit is scored beside the one that the player holds.
        sample, own = offered // (receivers * subchannels), options * options[:, self.column.OWN, None]
        player = torch.cat([own.new_zeros(batch, own.shape[1]).index_add(0, sample, own), player], dim=1)
        scores = self.score_unit(torch.cat([options, player.index_select(0, sample)], dim=1))
        scores = units.new_full((len(units), 2), CLOSED).index_copy(0, offered, scores)
        return torch.cat([self.score_others(player).view(batch, -1, 2), scores.view(batch, -1, 2)], dim=1)


class Network(nn.Module):
    """From a batch of observations to the actions' logits, and to the values."""

    def __init__(self, space: Any, actions: Any, hidden: list[int], has_messages: bool) -> None:
        super().__init__()
        self.space, self.actions, self.has_messages = space, int(actions.n), has_messages
        self.users = UnitScorer(AccessChannel, 0, 1, hidden)
        self.antennas = UnitScorer(BackhaulChannel, len(AntennaChannel), 2, hidden)

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        seen = lits_gym.split_channels(observations, self.space)
        scores = observations.new_full((len(observations), self.actions, 2), CLOSED)
        if len(turns := seen.context[:, Turn.USER].nonzero()[:, 0]):
            units = seen.access.index_select(0, turns)
            gains = self.edges(units.new_ones(units.shape[1]))  # a user sends in all directions
            found = self.users(units, gains, units.new_zeros(len(turns), 0))[:, : self.actions]
            scores[turns, : found.shape[1]] = found
        if len(turns := seen.context[:, Turn.JOINT_ANTENNA : Turn.PASS_ANTENNA].nonzero()[:, 0]):
            gains = self.edges((8 * seen.pattern[turns]).exp2())
            found = self.antennas(seen.backhaul.index_select(0, turns), gains, seen.antenna[turns])
            scores[turns, : found.shape[1]] = found
        logits, rewards = LOGIT_SCALE * scores[..., 0], scores[..., 1]
        return logits, (logits.detach().softmax(dim=1) * rewards).sum(dim=1)

    def edges(self, gains: torch.Tensor) -> torch.Tensor:
        """No receiver hears its own message."""
        return gains * (1 - torch.eye(gains.shape[-1], device=gains.device)) * self.has_messages


class PayForLinks(gymnasium.vector.VectorWrapper):
    """The Lagrangian pays for a link only once users fill its cell, so add the rise in the links' rate."""

    def reset(self, **keywords: Any) -> Any:
        observations, info = self.env.reset(**keywords)
        self.before_mbps = info["backhaul_mbps"]
        return observations, info

    def step(self, actions: Any) -> Any:
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        rise_mbps = np.where(terminated | truncated, 0.0, info["backhaul_mbps"] - self.before_mbps)
        self.before_mbps = info["backhaul_mbps"]
        return observations, rewards + LINK_REWARD * rise_mbps, terminated, truncated, info


class PayForDisplacing(VecEnvWrapper):
    """A displaced user mostly finds another unit later, which a learner that does not look ahead misses."""

    def reset(self) -> Any:
        self.seen = self.venv.reset()
        return self.seen

    def step_async(self, actions: np.ndarray) -> None:
        access = lits_gym.split_channels(self.seen, self.observation_space).access  # 0 on an antenna's turn
        held = access[..., AccessChannel.HELD].reshape(self.num_envs, -1)
        self.displaces = (held * (np.arange(held.shape[1]) == actions[:, None] - 1)).sum(axis=1)
        self.venv.step_async(actions)

    def step_wait(self) -> Any:
        self.seen, rewards, *rest = self.venv.step_wait()
        return self.seen, rewards + DISPLACING_REWARD * self.displaces, *rest


def learn(run: lits_gym.Run, has_messages: bool = True) -> None:
    """Train one model. `run` holds the flags, and the bare environments of their task and scenarios."""
    ppo, is_joint = run.settings.ppo, run.settings.task == "joint"

    def make_env(sub_envs: list[gymnasium.Env]) -> VecEnv:
        """Validation and the closing table call this too, so every wrapper belongs in here."""
        envs = lits_gym.NativeVectorEnv(sub_envs, threads=run.threads)
        paid = PayForLinks(envs) if is_joint else envs
        return PayForDisplacing(VecNormalize(lits_gym.SB3VecEnv(paid), norm_obs=False, gamma=0.0))

    env = run.make_env(make_env)
    rollout_steps = max(run.episode_steps, 2)
    samples = rollout_steps * env.num_envs
    batch_size = max(-(-samples // ppo.minibatches), 2)
    while samples % batch_size == 1:  # MaskablePPO cannot normalise a last minibatch of one
        batch_size += 1
    hidden = [run.network["hidden_units"]] * run.network["hidden_layers"]
    model = MaskablePPO(
        lits_gym.NetworkPolicy,
        env,
        policy_kwargs={"network": functools.partial(Network, hidden=hidden, has_messages=has_messages)},
        learning_rate=LinearSchedule(ppo.learning_rate, 0.05 * ppo.learning_rate, 1.0),
        n_steps=rollout_steps,
        batch_size=batch_size,
        n_epochs=ppo.epochs,
        gamma=0.0,  # a player sees too little of the network to value what its move leaves for later ones
        clip_range=ppo.clip_range,
        ent_coef=ppo.ent_coef,
        seed=run.settings.seed,
        device=run.device,
    )
    model.learn(run.steps, callback=run.callback)


if __name__ == "__main__":  # worker processes import this file again
    sys.exit(lits_gym.train_command(learn, defaults=DEFAULTS))
