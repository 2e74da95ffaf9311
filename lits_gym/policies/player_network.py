"""An agent's part for a task whose players act at once: one perceptron that plays each of them.

It needs no torch. Its file is JSON, and loading runs no code from it.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lits_gym.envs.core.simultaneous import ACTION_FORMS, SimultaneousEnv, choice_counts
from lits_gym.errors import InputError, unknown_name
from lits_gym.runtime.storage import reading_stored, write_text

FORMAT = 1
SUFFIX = ".network.json"  # after the task's name
ACTIVATIONS: dict[str, Any] = {"tanh": np.tanh, "relu": lambda x: np.maximum(x, 0), "linear": lambda x: x}
_LARGEST_WEIGHT = 1e9  # keeps every score finite in float32


class Layer(NamedTuple):
    weight: np.ndarray  # (outputs, inputs)
    bias: np.ndarray
    activation: str


class PlayerNetwork(NamedTuple):
    layers: tuple[Layer, ...]
    features: list[str]  # the names of its inputs
    action_form: str  # the environment's argument `actions`
    choices: list[int]  # its outputs are so many scores for each part of an action, or else the action itself
    origin: Mapping[str, Any] = {}

    def act(self, observation: np.ndarray, mask: None = None) -> np.ndarray:
        """The likeliest action for one player's observation, or for each of several rows."""
        values = np.asarray(observation, np.float32)
        if values.shape[-1:] != (len(self.features),):
            raise InputError(
                f"the network takes rows of {len(self.features)} entries, not shape {values.shape}"
            )
        for weight, bias, activation in self.layers:
            values = ACTIVATIONS[activation](values @ weight.T + bias)
        if not self.choices:
            return values.clip(-1, 1)
        parts = [each.argmax(-1) for each in np.split(values, np.cumsum(self.choices)[:-1], -1)]
        return parts[0] if self.action_form == "discrete" else np.stack(parts, -1)

    def require_fit(self, env: SimultaneousEnv) -> None:
        if self.action_form != ACTION_FORMS[type(env.player_action_space)]:
            raise InputError(f"the agent learned with actions={self.action_form}; give the environment that")
        if (self.features, self.choices) != (env.features, choice_counts(env.player_action_space)):
            raise InputError(
                f"the agent learned on {len(self.features)} features and {self.choices} choices, and here "
                f"are {len(env.features)} and {choice_counts(env.player_action_space)}; train it anew"
            )


def save_network(network: PlayerNetwork, path: Path) -> None:
    def listed(array: np.ndarray) -> Any:  # by way of text, so that each float32 gets its shortest spelling
        return array.astype(str).astype(float).tolist()

    layers = [Layer(listed(weight), listed(bias), name)._asdict() for weight, bias, name in network.layers]
    stored = {"format": FORMAT, "origin": {}} | network._asdict() | {"layers": layers}
    lines = (
        f'"{name}": {json.dumps(each, indent=2 if name == "origin" else None)}'
        for name, each in stored.items()
    )
    write_text(path, "{" + ",\n".join(lines) + "}\n")


def load_network(path: Path) -> PlayerNetwork:
    with reading_stored(path, FORMAT) as stored:
        features, choices = list(map(str, stored["features"])), list(map(int, stored["choices"]))
        if (form := str(stored["action_form"])) not in ACTION_FORMS.values():
            raise InputError(unknown_name("action_form", form, ACTION_FORMS.values()))
        layers, width = [], len(features)
        for index, fields in enumerate(stored["layers"]):
            layers.append(_read_layer(fields, width, f"field 'layers[{index}]'"))
            width = len(layers[-1].bias)
        if choices and width != sum(choices):
            raise InputError(f"the last layer has {width} outputs, and 'choices' asks for {sum(choices)}")
        return PlayerNetwork(tuple(layers), features, form, choices, dict(stored["origin"]))


def require_bounded_weights(weights: np.ndarray, where: str) -> None:
    if not np.all(np.abs(weights) <= _LARGEST_WEIGHT):
        raise InputError(f"{where} holds NaN, or a number beyond ±{_LARGEST_WEIGHT:g}")


def _read_layer(fields: Mapping[str, Any], inputs: int, where: str) -> Layer:
    weight, bias = np.array(fields["weight"], float), np.array(fields["bias"], float)
    if (activation := str(fields["activation"])) not in ACTIVATIONS:
        raise InputError(f"{where}: {unknown_name('activation', activation, ACTIVATIONS)}")
    if bias.ndim != 1 or weight.shape != (len(bias), inputs):
        raise InputError(f"{where} has shapes {weight.shape} and {bias.shape}, for {inputs} inputs")
    require_bounded_weights(np.append(weight, bias), where)
    return Layer(weight.astype(np.float32), bias.astype(np.float32), activation)
