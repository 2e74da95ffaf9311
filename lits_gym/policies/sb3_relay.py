"""What lets a model's own wrappers go around an environment that the caller has already wrapped."""

import functools
from typing import Any

import numpy as np

from lits_gym.policies.policy import Step, mask_of


class Relay:
    """Stands in for a bare environment under a model's wrappers, and keeps the steps of one episode.

    It passes them on to the caller's environment and wrappers, which it spares the autoreset at the end.
    """

    def __init__(self, env: Any, seed: int | None, options: Any) -> None:
        self._env, self._start = env, {"seed": seed, "options": options}
        self.steps, self.has_begun, self.is_over = list[Step](), False, False
        self.unwrapped, self.close = self, lambda: None
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.get_wrapper_attr = functools.partial(getattr, self)

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # for the wrappers' `isinstance`
        return type(self._env.unwrapped)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._env.unwrapped, name)

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        if not self.has_begun:
            observation, info = self._env.reset(**self._start)
            self._last = Step(observation, 0.0, False, False, info)
            self.steps[:] = [self._last]
        elif self.steps and not self._last.terminated:  # one of the model's wrappers has ended the episode
            self.steps[-1] = self._last._replace(truncated=True)
        self.is_over = self.has_begun
        return self._last.observation, dict(self._last.info)

    def step(self, action: Any) -> tuple[Any, ...]:
        if not self.is_over:
            self._last = Step._make((*self._env.step(action), action))
            self.steps.append(self._last)
        return *self._last[:4], dict(self._last.info)

    def action_masks(self) -> np.ndarray:
        return mask_of(self._env, self._last.info).astype(bool)
