"""All that a model needs to carry on, as plain arrays, so that resuming unpickles nothing."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from lits_gym.errors import InputError
from lits_gym.migrations import widened_state
from lits_gym.policies.sb3_statistics import restore_statistics, statistics_of


def _optimisers(model: Any) -> dict[str, Any]:
    """Those that the model would save, by the names of their arrays. SAC has three."""
    names = [name for name in model._get_torch_save_params()[0] if name.endswith("optimizer")]
    return {
        "moments" + f":{name}" * (name != "policy.optimizer"): operator.attrgetter(name)(model)
        for name in names
    }


def _variables(model: Any) -> dict[str, torch.Tensor]:
    """What it learns outside its networks, such as SAC's temperature."""
    return {name: operator.attrgetter(name)(model) for name in model._get_torch_save_params()[1]}


def model_state(model: Any) -> dict[str, np.ndarray]:
    """Its weights, its optimiser's moments, and its wrappers' statistics."""
    tensors = {f"weights/{name}": each for name, each in model.policy.state_dict().items()}
    for kind, optimiser in _optimisers(model).items():
        for index, moments in optimiser.state_dict()["state"].items():
            tensors |= {f"{kind}/{index}/{name}": each for name, each in moments.items() if each is not None}
    tensors |= {f"variables/{name}": each.detach() for name, each in _variables(model).items()}
    arrays = {name: torch.as_tensor(each).cpu().numpy() for name, each in tensors.items()}
    return arrays | {f"statistics/{name}": each for name, each in statistics_of(model.env).items()}


def restore_model(model: Any, state: Mapping[str, np.ndarray], is_same_task: bool) -> None:
    """On another environment than its own, only the actor's weights and the statistics carry over."""
    if not is_same_task:
        state = widened_state(state, model_state(model))

    def under(kind: str) -> dict[str, np.ndarray]:
        return {name.partition("/")[2]: each for name, each in state.items() if name.startswith(f"{kind}/")}

    weights = {name: torch.tensor(each) for name, each in under("weights").items()}
    try:
        model.policy.load_state_dict(weights)
        if under("statistics").keys() != statistics_of(model.env).keys():
            raise KeyError
        restore_statistics(model.env, under("statistics"))
        for name, variable in _variables(model).items():
            variable.data.copy_(torch.tensor(under("variables").get(name, variable.detach().cpu().numpy())))
    except (RuntimeError, KeyError):
        raise InputError(
            "the checkpoint is of another network or other wrappers; use the script that began the run"
        ) from None
    for kind, optimiser in _optimisers(model).items():
        moments: dict[int, dict[str, torch.Tensor]] = {}
        for key, each in under(kind).items():
            index, _, name = key.partition("/")
            moments.setdefault(int(index), {})[name] = torch.tensor(each)
        optimiser.load_state_dict(optimiser.state_dict() | {"state": moments})
