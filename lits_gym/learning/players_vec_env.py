"""Stable-Baselines3's `VecEnv` in which each player of each world is a sub-environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.env_util import is_wrapped
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from lits_gym.envs.core.seeds import training_seed
from lits_gym.envs.core.simultaneous import SimultaneousEnv
from lits_gym.errors import InputError
from lits_gym.learning.player_view import player_rewards, player_spaces


class PlayersVecEnv(VecEnv):
    """Lets one network play all the users of several `Mobility-v0` worlds, each from its own row and reward.

    Its seeds lead to training instances, never to those of `lits compare`. Each user gets its world's `info`.
    When a world's episode ends, that has the episode's figures, and the world starts another.

    A wrapper around a world must leave a row for each user in the observation and the action. A
    `RewardWrapper`'s function is applied to each user's reward. Any other change of reward is refused.

    Args:
        envs: The worlds, as `gymnasium.make` returns them. They may differ in their numbers of users.
    """

    def __init__(self, envs: Sequence[gymnasium.Env]) -> None:
        self.envs = list(envs) if isinstance(envs, Sequence) else []
        bare: list[Any] = [getattr(env, "unwrapped", None) for env in self.envs]
        if not bare or not all(isinstance(each, SimultaneousEnv) for each in bare):
            raise InputError(
                f"PlayersVecEnv takes a list of environments such as Mobility-v0, not {envs!r:.60}"
            )
        if len(set(map(id, bare))) < len(bare):
            raise InputError("PlayersVecEnv was given one environment twice; make one for each world")
        spaces = [player_spaces(env) for env in self.envs]
        if any(each != spaces[0] for each in spaces):
            raise InputError("the worlds of a PlayersVecEnv must have the same actions and observations")
        counts = [len(each.players) for each in bare]
        self._world_of = np.repeat(np.arange(len(counts)), counts)
        self._players = [
            slice(end - count, end) for end, count in zip(np.cumsum(counts), counts, strict=True)
        ]
        super().__init__(sum(counts), *spaces[0])
        self.metadata = self.envs[0].metadata

    def _begin(self, env: gymnasium.Env, players: slice, **start: Any) -> np.ndarray:
        observation, info = env.reset(**start)
        if (shape := np.shape(observation)) != env.observation_space.shape:
            raise InputError(
                f"a wrapper gives observations of shape {shape}, and its observation_space has "
                f"{env.observation_space.shape}"
            )
        self.reset_infos[players] = [info.copy() for _ in observation]
        return observation

    def reset(self) -> np.ndarray:
        observations = []
        for env, players in zip(self.envs, self._players, strict=True):
            seed = self._seeds[players.start]
            seed = None if seed is None else training_seed(np.random.default_rng(seed))
            observations.append(
                self._begin(env, players, seed=seed, options=self._options[players.start] or None)
            )
        self._reset_seeds()
        self._reset_options()
        return np.concatenate(observations)

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = np.reshape(actions, (self.num_envs, -1))

    def step_wait(self) -> VecEnvStepReturn:
        observations, infos = [], list[dict[str, Any]]()
        rewards, dones = np.zeros(self.num_envs, np.float32), np.zeros(self.num_envs, bool)
        for env, players in zip(self.envs, self._players, strict=True):
            action = self._actions[players].reshape(env.action_space.shape)
            observation, reward, terminated, truncated, info = env.step(action)
            rewards[players], dones[players] = player_rewards(env, float(reward)), terminated or truncated
            if terminated or truncated:
                info = info | {"TimeLimit.truncated": truncated and not terminated}
                infos += [info | {"terminal_observation": row} for row in observation]
                observation = self._begin(env, players)
            else:
                infos += [info.copy() for _ in observation]
            observations.append(observation)
        return np.concatenate(observations), rewards, dones, infos

    def _worlds(self, indices: VecEnvIndices) -> list[Any]:
        return [self.envs[self._world_of[index]] for index in self._get_indices(indices)]

    def env_method(
        self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **keywords: Any
    ) -> list[Any]:
        """It is called once for each world."""
        worlds = self._worlds(indices)
        results = {
            env: env.get_wrapper_attr(method_name)(*arguments, **keywords) for env in dict.fromkeys(worlds)
        }
        return [results[env] for env in worlds]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [env.get_wrapper_attr(attr_name) for env in self._worlds(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        for env in dict.fromkeys(self._worlds(indices)):
            env.set_wrapper_attr(attr_name, value)

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [is_wrapped(env, wrapper_class) for env in self._worlds(indices)]

    def get_images(self) -> list[Any]:
        return [env.render() for env in self.envs]

    def close(self) -> None:
        for env in self.envs:
            env.close()
