"""Same-step autoreset, which Stable-Baselines3 needs, under vector wrappers that were made for another mode.

Gymnasium's observation wrappers refuse that mode because they leave `final_obs` as it is. So the mode is
switched after they are made, and the last observations go through them here.
"""

import copy
from typing import Any

import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, VectorObservationWrapper, VectorWrapper
from gymnasium.vector.utils import iterate

from lits_gym.envs.core.turns import HOLD
from lits_gym.errors import InputError


class SameStep:
    """Switches a native batch and its wrappers."""

    def __init__(self, envs: Any) -> None:
        self._envs, layers = envs, [envs]  # from the inside out
        while isinstance(layers[0], VectorWrapper):
            layers.insert(0, layers[0].env)
        self._observers = [each for each in layers if isinstance(each, VectorObservationWrapper)]
        is_switched = layers[0].autoreset_mode != AutoresetMode.SAME_STEP
        self._unchecked = [
            type(each).__name__
            for each in layers[1:]
            if is_switched and not type(each).step.__module__.startswith("gymnasium.")
        ]
        for layer in layers:
            layer.metadata["autoreset_mode"] = AutoresetMode.SAME_STEP
            modes = [name for name, each in vars(layer).items() if isinstance(each, AutoresetMode)]
            if layer not in self._observers:  # some would transform `final_obs` out of turn
                vars(layer).update(dict.fromkeys(modes, AutoresetMode.SAME_STEP))

    def check(self, observations: Any) -> None:
        """After a reset: refuse a user's wrapper whose change would miss the last observations."""
        if self._unchecked:
            raw = np.array([env.observe(HOLD)[0] for env in self._envs.unwrapped.envs])
            if not data_equivalence(self._seen(raw), observations):
                raise InputError(
                    f"{' or '.join(self._unchecked)} changes the observations in its own step; derive it "
                    'from VectorObservationWrapper, or make the batch with autoreset_mode="SameStep" and '
                    "change final_obs too"
                )
            self._unchecked = []

    def last_observations(self, final_obs: np.ndarray, has_ended: np.ndarray) -> Any:
        """Those of the episodes that have ended, as the wrappers show them."""
        if not self._observers:
            return final_obs
        filler = final_obs[has_ended.argmax()]  # a wrapper takes only whole batches
        raw = np.array([filler if each is None else each for each in final_obs])
        return list(iterate(self._envs.observation_space, self._seen(raw)))

    def _seen(self, observations: Any) -> Any:
        for layer in self._observers:
            own = layer.__dict__  # it works on a copy, so that this leaves no trace in its state
            layer.__dict__ = copy.deepcopy(own, {id(each): each for each in (layer, layer.env)})
            try:
                if hasattr(layer, "update_running_mean"):
                    layer.update_running_mean = False
                observations = layer.observations(observations)
            finally:
                layer.__dict__ = own
        return observations
