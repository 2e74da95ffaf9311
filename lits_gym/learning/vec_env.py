"""Stable-Baselines3's `VecEnv` over the native vector environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from lits_gym.envs.core.seeds import training_seed
from lits_gym.envs.core.vector import NativeVectorEnv
from lits_gym.errors import InputError
from lits_gym.learning.same_step import SameStep


class SB3VecEnv(VecEnv):
    """Gives a native vector environment to Stable-Baselines3, with masks for MaskablePPO.

    Its seeds lead to training instances, never to those of `lits compare`.

    Args:
        envs: What `gymnasium.make_vec` returns, in any of Gymnasium's vector wrappers. It is switched to
            same-step autoreset, and so are they.
    """

    def __init__(self, envs: gymnasium.vector.VectorEnv) -> None:
        native = getattr(envs, "unwrapped", None)
        if not isinstance(native, NativeVectorEnv):
            raise InputError(
                f"SB3VecEnv takes gymnasium.make_vec of an id whose players take turns, not {envs!r:.60}"
            )
        self.envs, self.native, self._same_step = envs, native, SameStep(envs)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)
        self.metadata = envs.metadata

    def reset(self) -> np.ndarray:
        seeds: Any = [
            None if each is None else training_seed(np.random.default_rng(each)) for each in self._seeds
        ]
        first = self._options[0]  # vector wrappers expect one dict, where one will do
        options: Any = list(self._options) if any(each is not first for each in self._options) else first
        observations, info = self.envs.reset(seed=seeds, options=options if any(self._options) else None)
        if not isinstance(info, dict):
            raise InputError("SB3VecEnv makes a list of the infos itself, so leave out DictInfoToList")
        self._same_step.check(observations)
        self.reset_infos = _unbatched(info, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        last_observations, last_info = info.pop("final_obs", None), info.pop("final_info", None)
        info["TimeLimit.truncated"] = truncated & ~terminated
        infos, dones = _unbatched(info, self.num_envs), terminated | truncated
        if last_info is not None:
            last_observations = self._same_step.last_observations(last_observations, dones)
            last_infos = _unbatched(last_info, self.num_envs)
            for index in dones.nonzero()[0]:
                self.reset_infos[index] = infos[index]
                infos[index] = (
                    infos[index] | last_infos[index] | {"terminal_observation": last_observations[index]}
                )
        return observations, rewards.astype(np.float32), dones, infos

    def action_masks(self) -> np.ndarray:
        return self.native.action_masks()

    def _chosen(self, indices: VecEnvIndices) -> list[Any]:
        return [self.native.envs[index] for index in self._get_indices(indices)]

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        if method_name == "action_masks" and indices is None:  # MaskablePPO asks on every step
            return list(self.action_masks())
        return self.native.call_on(self._get_indices(indices), method_name, arguments, keywords)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [env.get_wrapper_attr(attr_name) for env in self._chosen(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for index in self._get_indices(indices):
            self.native.set_on(index, attr_name, value)

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._chosen(indices)]

    def get_images(self) -> list[Any]:
        return list(self.native.render())

    def close(self) -> None:
        self.envs.close()


def _unbatched(info: Mapping[str, Any], count: int) -> list[dict[str, Any]]:
    """Gymnasium's arrays as a dictionary for each sub-environment."""
    keys = [key for key in info if key[0] != "_"]
    columns = [
        _unbatched(each, count) if isinstance(each, dict) else each.tolist() if each.ndim == 1 else each
        for each in (info[key] for key in keys)
    ]
    rows = [dict(zip(keys, row, strict=False)) for row in zip(*columns, strict=True)]
    for key in keys:
        if "_" + key in info and False in (marks := info["_" + key].tolist()):
            for row, is_marked in zip(rows, marks, strict=True):
                if not is_marked:
                    del row[key]
    return rows
