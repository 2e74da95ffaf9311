"""A critic that is linear in the state, and its fit by least squares.

A move is worth about a thousandth of an episode's return. Gradient steps do not get a critic that exact in
minutes, and least-squares temporal differences (LSTD) do.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import spsolve
from stable_baselines3.common.callbacks import BaseCallback
from torch import nn

from lits_gym.envs.observe.features import PROGRESS, Turn
from lits_gym.envs.observe.layout import Layout
from lits_gym.errors import InputError, require_count, warn

_LEAST_STIFFNESS = 1e-6  # of a weight whose feature never changes
_LEAST_PULL = 0.1  # as a share of the median feature's
_TOLERATED_GROWTH = 1.2  # in the advantages' spread, by one fit
_WILDEST = 5.0  # advantage, over the size that a tenth of them pass


class Critic(nn.Module):
    """Its weights go linearly from knot to knot through the episode. Swaps alone have their own.

    It may hold several such sets of weights, of which the policy itself uses the first.
    """

    def __init__(self, layout: Layout, knots: int | None, sets: int = 1) -> None:
        super().__init__()
        self.clock, self.knots = layout.clock, knots or layout.knots
        self.weights = nn.Parameter(torch.zeros(sets * 2 * self.knots, layout.context_width))

    def weights_of(self, index: int) -> torch.Tensor:
        return self.weights.view(-1, 2 * self.knots, self.weights.shape[1])[index]

    def place(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """Each one's context, the knot before it, and its share of the way to the next."""
        context = observations[:, : self.weights.shape[1]].float()
        position = context[:, self.clock].clamp(0.0, 1.0 - 1e-6) * (self.knots - 1)
        knot = position.long()
        return context, knot + self.knots * (context[:, int(Turn.BACKHAUL_ANTENNA)] > 0), position - knot

    def forward(self, observations: torch.Tensor, index: int = 0) -> torch.Tensor:
        (context, knot, share), weights = self.place(observations), self.weights_of(index)
        before, after = weights.index_select(0, knot), weights.index_select(0, knot + 1)
        return (before.lerp(after, share[:, None]) * context).sum(dim=1)


class FitCritic(BaseCallback):
    """After each rollout, fits `ScoringPolicy`'s critic by LSTD, and works out the advantages again.

    It leaves any other critic to the gradients. The state is for each user or antenna and each hertz, so
    where a scenario's ranges change those, it brings every episode's rewards to one scale.

    Args:
        lookahead: The steps of reward before the critic's own estimate takes over.
        damping: How strongly each weight is held to the last fit's, against its feature's pull.
        step: The share of the way to the new fit that the critic goes, which averages over rollouts.
        critic_of: For each sub-environment, which of the policy's `critics` is fitted to it. The advantages
            are then normalised within each critic's users and its antennas, so that all count alike.
    """

    def __init__(
        self,
        lookahead: int = 16,
        damping: float = 3e-4,
        step: float = 0.6,
        critic_of: Sequence[int] | None = None,
    ) -> None:
        super().__init__()
        self.lookahead, self.damping, self.step = require_count("lookahead", lookahead, 1), damping, step
        self.critic_of = critic_of
        # By step, what to add to the rollout's rewards. Dividing those would also change any bootstrap.
        self._rescalings: dict[int, np.ndarray] = {}
        self._scales = np.ones(1, np.float32)

    def _on_step(self) -> bool:
        model: Any = self.model
        if isinstance(getattr(model.policy, "critic", None), Critic):
            step = model.rollout_buffer.pos
            scales = self._scales if step else self._rate_scales()  # a rollout may begin with new episodes
            self._rescalings[step] = self.locals["rewards"] * (1.0 / scales - 1.0)
            self._scales = self._rate_scales() if self.locals["dones"].any() else scales
        return True

    def _rate_scales(self) -> np.ndarray:
        envs = self.training_env
        return np.array(envs.get_attr("rate_scale") if envs.has_attr("rate_scale") else 1.0, np.float32)

    def _on_rollout_end(self) -> None:
        model: Any = self.model
        if not isinstance(critic := getattr(model.policy, "critic", None), Critic):
            return
        critic.requires_grad_(False)
        rollout, width = model.rollout_buffer, critic.weights.shape[1]
        critic_of = np.zeros(rollout.n_envs, int) if self.critic_of is None else np.asarray(self.critic_of)
        if critic_of.shape != (rollout.n_envs,) or not set(critic_of) <= set(range(model.policy.critics)):
            raise InputError(
                f"critic_of must name one of the policy's {model.policy.critics} critics for each of the "
                f"{rollout.n_envs} sub-environments"
            )
        if (state := rollout.observations[-1, :, PROGRESS + 1 : width]).size and not state.any():
            warn("the observations have no state for ScoringPolicy's critic: leave critic_state on")
        seen = np.concatenate([rollout.observations[..., :width], self.locals["new_obs"][None, :, :width]])
        ends = np.vstack([rollout.episode_starts[1:], self.locals["dones"]])
        rewards = rollout.rewards.copy()
        for step in range(len(rewards)):
            rewards[step] += self._rescalings.pop(step, 0.0)
        for index in np.unique(critic_of).tolist():
            envs = critic_of == index
            values, advantages = self._fit(critic, index, seen[:, envs], rewards[:, envs], ends[:, envs])
            rollout.values[:, envs], rollout.returns[:, envs] = values, values + advantages
            if self.critic_of is None:
                advantages = _clipped(advantages)
            else:
                # A swap pays only later, through the users, so its advantages are far smaller than theirs.
                is_user = seen[:-1, envs, Turn.USER] > 0
                for turns in filter(np.any, (is_user, ~is_user)):
                    own = _clipped(advantages[turns])
                    advantages[turns] = (own - own.mean()) / (own.std() or 1.0)
            rollout.advantages[:, envs] = advantages

    def _fit(
        self, critic: Critic, index: int, seen: np.ndarray, rewards: np.ndarray, ends: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit one set of weights to its sub-environments. Returns their values and advantages."""
        model: Any = self.model
        contexts, weights = torch.from_numpy(seen).flatten(0, 1).to(model.device), critic.weights_of(index)

        def judged() -> tuple[np.ndarray, np.ndarray]:
            values = critic(contexts, index).view(len(seen), -1).cpu().numpy()
            carried = model.gamma * (1.0 - ends)
            advantages = rewards + carried * values[1:] - values[:-1]
            for step in range(len(rewards) - 2, -1, -1) if model.gae_lambda else ():
                advantages[step] += model.gae_lambda * carried[step] * advantages[step + 1]
            return values, advantages

        before, (values, advantages) = weights.clone(), judged()
        correction = self._correction(critic, contexts.cpu(), values.ravel(), rewards, ends, model.gamma)
        # LSTD's matrix can be nearly singular. A fit that makes the advantages wilder is taken only in part.
        limit = _TOLERATED_GROWTH * advantages.std()
        for step in (self.step if before.any() else 1.0) * np.array([1.0, 0.3, 0.1, 0.03, 0.0]):
            weights.copy_(before + step * correction.nan_to_num(0.0, 0.0, 0.0))
            values, advantages = judged()
            if advantages.std() <= limit:
                break
        return values[:-1], advantages

    def _correction(
        self,
        critic: Critic,
        contexts: torch.Tensor,
        values: np.ndarray,
        rewards: np.ndarray,
        ends: np.ndarray,
        gamma: float,
    ) -> torch.Tensor:
        """The change of weights after which the errors are uncorrelated with the state."""
        earned, discount, later = _look_ahead(rewards, ends, gamma, self.lookahead)
        now = np.arange(rewards.size)
        context, knot, share = (each.numpy() for each in critic.place(contexts))
        errors = earned + discount * values[later] - values[now]

        def inputs(index: np.ndarray) -> np.ndarray:
            after = share[index, None].astype(float)
            return np.hstack([context[index] * (1.0 - after), context[index] * after])

        # Steps between the same two knots touch the same weights, so each such group gives dense blocks.
        width, size = context.shape[1], critic.weights_of(0).numel()
        target, stiffness, blocks = np.zeros(size), np.full(size, _LEAST_STIFFNESS), []
        pairs = knot[now] * len(critic.weights) + knot[later]
        order = np.argsort(pairs, kind="stable")
        for index in np.split(order, np.flatnonzero(np.diff(pairs[order])) + 1):
            first, last = knot[[index[0], later[index[0]]]].tolist()
            here = slice(first * width, (first + 2) * width)
            present, coming = inputs(index), discount[index, None] * inputs(later[index])
            if first == last:
                blocks.append((first, first, present.T @ (present - coming)))
            else:
                blocks += [(first, first, present.T @ present), (first, last, -present.T @ coming)]
            target[here] += present.T @ errors[index]
            pull = np.square(context[index] - context[later[index]]).sum(axis=0)
            # A feature that hardly changed must not get a huge weight, as it may change in the next rollout.
            stiffness[here] += self.damping * np.tile(pull + _LEAST_PULL * np.median(pull), 2)
        matrix = _sum_of_blocks(blocks, size // width, width) + sparse.diags_array(stiffness)
        solution = spsolve(matrix, target, permc_spec="NATURAL")
        return torch.as_tensor(solution.reshape(-1, width)).to(critic.weights)


def _clipped(advantages: np.ndarray) -> np.ndarray:
    """PPO divides the advantages by their spread, so a few wild ones would leave only the entropy bonus."""
    bound = _WILDEST * np.quantile(np.abs(advantages), 0.9)
    return advantages.clip(-bound, bound) if bound else advantages


def _look_ahead(
    rewards: np.ndarray, ends: np.ndarray, gamma: float, lookahead: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each step: the coming rewards, the discount on the value after them, and that value's index."""
    steps, envs = rewards.shape
    earned, discount = np.zeros(rewards.shape), np.ones(rewards.shape)
    for ahead in range(min(lookahead, steps)):
        earned[: steps - ahead] += discount[: steps - ahead] * rewards[ahead:]
        discount[: steps - ahead] *= gamma * (1.0 - ends[ahead:])
    step, env = np.divmod(np.arange(rewards.size), envs)
    return earned.ravel(), discount.ravel(), np.minimum(step + lookahead, steps) * envs + env


def _sum_of_blocks(blocks: list[tuple[int, int, np.ndarray]], knots: int, width: int) -> sparse.csc_array:
    """Of dense blocks that span two knots each way, each given with its first row's and column's knot."""
    sums: dict[tuple[int, int], Any] = defaultdict(float)
    for row, column, block in blocks:
        for down, across in np.ndindex(2, 2):
            sums[row + down, column + across] += block.reshape(2, width, 2, width)[down, :, across]
    places = sorted(sums)
    rows, columns = np.array(places).T
    parts = np.array([sums[each] for each in places]), columns, np.searchsorted(rows, np.arange(knots + 1))
    return sparse.bsr_array(parts, shape=(knots * width, knots * width)).tocsc()
