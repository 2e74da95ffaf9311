"""The policies that PPO trains: any network of the user's, or a scorer for each kind of turn."""

from collections.abc import Callable, Mapping
from typing import Any, cast

import numpy as np
import torch
from sb3_contrib.common.maskable.distributions import MaskableDistribution
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import nn

from lits_gym.envs.observe.features import PROGRESS, Turn
from lits_gym.errors import InputError, require_count, unknown_name
from lits_gym.learning.critic import Critic
from lits_gym.learning.settings import INITIAL_WEIGHTS
from lits_gym.policies.layouts import layout_of
from lits_gym.policies.scorer import Scorer

_LOGIT_SCALE = 10.0  # good policies are sharp, and Adam moves a weight only so far in a step
_MASKED_LOGIT = -1e8


class ScorerNetwork(nn.Module):
    """The network that `Scorer` holds the weights of."""

    def __init__(self, columns: int, hidden_units: int, hidden_layers: int) -> None:
        super().__init__()
        self.linear = nn.Parameter(torch.zeros(2, columns))
        widths = [columns] + [hidden_units] * (hidden_layers - 1)
        self.layers: Any = nn.ModuleList(nn.Linear(width, hidden_units) for width in widths)
        self.output = nn.Parameter(torch.zeros(hidden_units))

    def forward(self, rows: torch.Tensor, progress: torch.Tensor) -> torch.Tensor:
        """(batch, actions) logits, from (batch, actions, columns) and (batch, 1)."""
        hidden = rows.contiguous().flatten(0, 1).T  # this way round, torch is nearly twice as quick
        early, late = (self.linear @ hidden).view(2, len(rows), -1)
        for layer in self.layers:
            hidden = torch.addmm(layer.bias[:, None], layer.weight, hidden).relu_()
        return _LOGIT_SCALE * (early.lerp(late, progress) + (self.output @ hidden).view_as(early))

    def export(self) -> Scorer:
        units = len(self.output)
        first, *rest = (np.column_stack([_array(layer.weight), _array(layer.bias)]) for layer in self.layers)
        linear, output = _LOGIT_SCALE * _array(self.linear), _LOGIT_SCALE * _array(self.output)
        deeper = np.array(rest, np.float32).reshape(-1, units, units + 1)
        return Scorer(linear, first[:, :-1], first[:, -1], output, np.ones(1, np.float32), deeper)

    @torch.no_grad()
    def adopt(self, scorer: Scorer) -> None:
        """Score as a scorer does that is no wider or deeper. Further units start with no output weight."""
        units = len(scorer.bias)
        if units > len(self.output) or len(scorer.deeper) >= len(self.layers):
            raise InputError(
                f"the agent to start from has {1 + len(scorer.deeper)} × {units} hidden units, "
                "and the script's network is smaller; give it policy_kwargs=run.network"
            )
        self.linear.copy_(torch.tensor(scorer.linear / _LOGIT_SCALE))
        self.output.zero_()[:units] = torch.tensor(scorer.output / _LOGIT_SCALE)
        given = [np.column_stack([scorer.hidden, scorer.bias]), *scorer.deeper]
        given += [np.eye(units, units + 1)] * (len(self.layers) - len(given))
        for layer, weights in zip(self.layers, map(torch.tensor, given), strict=True):
            layer.weight[:units] = 0.0
            layer.weight[:units, : weights.shape[1] - 1], layer.bias[:units] = weights[:, :-1], weights[:, -1]


def _array(tensor: Any) -> np.ndarray:
    return tensor.detach().cpu().numpy().copy()


class _QuickPolicy(MaskableActorCriticPolicy):
    """Spares torch.distributions, which costs more than a small network does."""

    def _outputs(self, obs: Any, action_masks: Any) -> tuple[torch.Tensor, torch.Tensor]:
        """The logarithms of the actions' probabilities (batch, actions), and the values (batch, 1)."""
        raise NotImplementedError

    def set_training_mode(self, mode: bool) -> None:
        if mode != self.training:  # `predict` asks on every step, and visiting each layer is slow
            super().set_training_mode(mode)

    def log_probabilities(self, obs: Any, action_masks: Any = None) -> torch.Tensor:
        return self._outputs(obs, action_masks)[0]

    def get_distribution(self, obs: Any, action_masks: np.ndarray | None = None) -> MaskableDistribution:
        return self.action_dist.proba_distribution(action_logits=self.log_probabilities(obs, action_masks))

    def _predict(
        self, observation: Any, deterministic: bool = False, action_masks: Any = None
    ) -> torch.Tensor:
        return _drawn(self.log_probabilities(observation, action_masks), deterministic)

    def forward(
        self, obs: torch.Tensor, deterministic: bool = False, action_masks: np.ndarray | None = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        logs, values = self._outputs(obs, action_masks)
        actions = _drawn(logs, deterministic)
        return actions, values, logs.gather(1, actions[:, None])[:, 0]

    def evaluate_actions(
        self, obs: torch.Tensor, actions: torch.Tensor, action_masks: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        logs, values = self._outputs(obs, action_masks)
        likely = logs.clamp(min=-30.0)  # denormal numbers are slow
        entropy = -(likely.exp() * likely).sum(dim=1)
        return values, logs.gather(1, actions.long().reshape(-1, 1))[:, 0], entropy


def _drawn(logs: torch.Tensor, deterministic: bool) -> torch.Tensor:
    gumbel = 0.0 if deterministic else -torch.empty_like(logs).exponential_().clamp_(min=1e-20).log_()
    return (logs + gumbel).argmax(dim=1)


class NetworkPolicy(_QuickPolicy):
    """A policy for MaskablePPO that is a plain torch module of your own, as in `train/gnn.py`.

    Args:
        network: Makes the module from the observation space and the action space. Give it in `policy_kwargs`.
            For a batch of observations the module returns logits (batch, actions) and values (batch,).
    """

    def __init__(self, *arguments: Any, network: Callable[..., nn.Module], **settings: Any) -> None:
        self._make_network = network
        super().__init__(*arguments, **settings)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = self._make_network(self.observation_space, self.action_space)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"network": self._make_network}

    def _outputs(self, obs: Any, action_masks: Any) -> tuple[torch.Tensor, torch.Tensor]:
        logits, values = self.network(obs)
        if action_masks is not None:
            masks = torch.as_tensor(action_masks, device=logits.device).reshape(logits.shape)
            logits = logits.masked_fill(masks <= 0, _MASKED_LOGIT)
        return logits.log_softmax(dim=1), values[:, None]

    def predict_values(self, obs: Any) -> torch.Tensor:
        return self._outputs(obs, None)[1]


class ScoringPolicy(_QuickPolicy):
    """A policy for MaskablePPO that scores each action from its row alone, so it plays any size of network.

    Its critic is linear in the state, and `FitCritic` trains that far better than gradients do.
    Give the arguments as MaskablePPO's `policy_kwargs`.

    Args:
        hidden_units: The width of each scorer.
        hidden_layers: Its depth.
        knots: The critic's weights are interpolated between so many moments of an episode, or of a rematch.
            Default: the environment's, mostly 24.
        initial_weights: With "zero" all actions score alike. With "gain" the largest gain scores most.
        critics: How many it holds, for `FitCritic` to fit to different sub-environments.
    """

    def __init__(
        self,
        *arguments: Any,
        hidden_units: int = 32,
        hidden_layers: int = 1,
        knots: int | None = None,
        initial_weights: str = "zero",
        critics: int = 1,
        **settings: Any,
    ) -> None:
        self.hidden_units = require_count("hidden_units", hidden_units, 1)
        self.hidden_layers = require_count("hidden_layers", hidden_layers, 1)
        self.knots = knots if knots is None else require_count("knots", knots, 2)
        if initial_weights not in INITIAL_WEIGHTS:
            raise InputError(unknown_name("initial_weights", str(initial_weights), INITIAL_WEIGHTS))
        self.initial_weights, self.critics = initial_weights, require_count("critics", critics, 1)
        super().__init__(*arguments, **settings)

    def _build(self, lr_schedule: Schedule) -> None:
        layout = layout_of(self.observation_space)
        self.scorers = nn.ModuleList(
            ScorerNetwork(layout.row_width, self.hidden_units, self.hidden_layers) for _ in Turn
        )
        for turn, rows in layout.rows.items() if self.initial_weights == "gain" else ():
            column, weight = rows.initial_weight
            self._scorer(turn).linear.data[:, int(column)] = weight / _LOGIT_SCALE
            if rows.trained_columns is not None:  # the others would keep their random weights
                self._scorer(turn).layers[0].weight.data[:, rows.trained_columns :] = 0.0
        self.critic = Critic(layout, self.knots, self.critics)
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)  # type: ignore[call-arg]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {
            name: getattr(self, name)
            for name in ("hidden_units", "hidden_layers", "knots", "initial_weights", "critics")
        }
        return super()._get_constructor_parameters() | own

    def _scorer(self, turn: Turn) -> ScorerNetwork:
        return cast(ScorerNetwork, self.scorers[turn])

    def export(self, turn: Turn, temperature: float = 0.0) -> Scorer:
        return self._scorer(turn).export()._replace(temperature=np.full(1, temperature, np.float32))

    def adopt(self, scorers: Mapping[Turn, Scorer]) -> None:
        for turn, scorer in scorers.items():
            self._scorer(turn).adopt(scorer)

    def log_probabilities(self, obs: Any, action_masks: Any = None) -> torch.Tensor:
        """(batch, actions). Without masks, it goes by those in the observations."""
        context, rows = layout_of(self.observation_space).split(obs.float())
        turns, progress = context[:, :PROGRESS].argmax(dim=1), context[:, PROGRESS, None]
        kinds = sorted(set(turns.tolist()), key=turns.tolist().count)
        # The commonest kind scores all the rows, as sorting them out would cost more.
        logits = self.scorers[kinds.pop()](rows, progress)
        for turn in kinds:
            (index,) = (turns == turn).nonzero(as_tuple=True)
            logits = logits.index_put((index,), self.scorers[turn](rows[index], progress[index]))
        masks = rows[..., 0] if action_masks is None else torch.as_tensor(action_masks, device=obs.device)
        return logits.masked_fill(masks.reshape(logits.shape) <= 0, _MASKED_LOGIT).log_softmax(dim=1)

    def predict_values(self, obs: Any) -> torch.Tensor:
        return self.critic(obs)[:, None]

    def _outputs(self, obs: Any, action_masks: Any) -> tuple[torch.Tensor, torch.Tensor]:
        return self.log_probabilities(obs, action_masks), self.predict_values(obs)
