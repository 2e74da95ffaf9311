"""Between the perceptron that acts in one of Stable-Baselines3's own policies, and a `PlayerNetwork`."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy
from stable_baselines3.td3.policies import TD3Policy
from torch import nn

from lits_gym.envs.core.simultaneous import ACTION_FORMS, SimultaneousEnv, choice_counts
from lits_gym.errors import InputError
from lits_gym.learning.central_critic import CentralCriticPolicy
from lits_gym.policies.player_network import Layer, PlayerNetwork

_ACTORS: dict[type, Any] = {
    ActorCriticPolicy: lambda policy: [*policy.mlp_extractor.policy_net, policy.action_net],
    DQNPolicy: lambda policy: [*policy.q_net.q_net],
    SACPolicy: lambda policy: [*policy.actor.latent_pi, policy.actor.mu, nn.Tanh()],
    TD3Policy: lambda policy: [*policy.actor.mu],
}
_ACTORS[CentralCriticPolicy] = _ACTORS[ActorCriticPolicy]
_ACTIVATIONS: dict[type, str] = {nn.Tanh: "tanh", nn.ReLU: "relu"}


def _actor(policy: Any) -> list[tuple[nn.Linear, str]]:
    """Its layers with their activations, or none if it is more than such a perceptron."""
    if type(policy) not in _ACTORS or policy.features_extractor_class is not FlattenExtractor:
        return []
    modules = _ACTORS[type(policy)](policy)
    names = [_ACTIVATIONS.get(type(each), "") for each in modules[1::2]] + ["linear"] * (len(modules) % 2)
    is_plain = all(type(each) is nn.Linear for each in modules[::2]) and all(names)
    if not is_plain or getattr(policy, "use_sde", False):
        return []
    return list(zip(modules[::2], names, strict=True))


def export_actor(policy: Any, env: SimultaneousEnv) -> PlayerNetwork | None:
    """A network that acts as the policy does when it does not sample, if there is one."""
    layers = tuple(
        Layer(linear.weight.numpy(force=True).copy(), linear.bias.numpy(force=True).copy(), name)
        for linear, name in _actor(policy)
    )
    form, choices = ACTION_FORMS[type(env.player_action_space)], choice_counts(env.player_action_space)
    sees_a_row = layers and layers[0].weight.shape[1] == len(env.features)
    return PlayerNetwork(layers, env.features, form, choices) if sees_a_row else None


def adopt_actor(policy: Any, network: PlayerNetwork) -> None:
    """Give the policy the network's weights. A critic starts anew."""
    actor = _actor(policy)
    wanted = [(each.weight.shape, each.activation) for each in network.layers]
    if [(tuple(linear.weight.shape), name) for linear, name in actor] != wanted:
        layers = ", ".join(f"{shape[0]} {name}" for shape, name in wanted)
        raise InputError(f"the agent to start from has the layers {layers}, and the model has others")
    for (linear, _), layer in zip(actor, network.layers, strict=True):
        linear.load_state_dict({"weight": torch.tensor(layer.weight), "bias": torch.tensor(layer.bias)})
    for name in "q_net", "actor":
        if hasattr(policy, f"{name}_target"):
            getattr(policy, f"{name}_target").load_state_dict(getattr(policy, name).state_dict())
