"""What every environment has, whoever plays when: its keywords, its seeds and its drawing."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import gymnasium
import numpy as np

from lits_gym.drawing.scene import Scene
from lits_gym.envs.core.arguments import Arguments
from lits_gym.envs.core.spec import JsonSpec
from lits_gym.errors import InputError, KeywordError, unknown_name
from lits_gym.network.scenario import Scenario

Start = tuple[int | None, Mapping[str, Any] | None]  # the seed and the options of a reset
_SPACES = "observation_space", "action_space"
_LASTING = (*_SPACES, "_unseeded_episodes", "_viewer")  # what a change of the arguments leaves alone


class BaseEnv(gymnasium.Env[np.ndarray, Any]):
    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 30}  # noqa: RUF012 (Gymnasium's form)
    spec: Any = JsonSpec()
    state: Any  # of the episode, from the first reset on
    next_start: Callable[[Any], Start] | None = None  # overrules every reset, under any wrappers
    _arguments: Arguments | None = None
    _successor: Any = None  # made with changed arguments, which the next reset takes over

    def __init__(self, render_mode: str | None) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(unknown_name("render_mode", str(render_mode), self.metadata["render_modes"]))
        self.render_mode, self.is_running, self._unseeded_episodes = render_mode, False, -1
        self._viewer: Any = None

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Its keywords that are not scenario settings, with their defaults."""
        parameters = inspect.signature(cls.__init__).parameters.values()
        return {each.name: each.default for each in parameters if each.kind == each.KEYWORD_ONLY}

    @classmethod
    def check_keywords(cls, settings: Mapping[str, Any]) -> None:
        """Refuse a keyword that is no scenario setting. It may be one of its own, misspelt."""
        for name in settings:
            if name not in Scenario.__dataclass_fields__:
                known = ["scenario", *cls.defaults(), *Scenario.__dataclass_fields__]
                raise KeywordError(name, unknown_name(f"{cls.__name__} argument", name, known))

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """What a batch's `set_attr` calls. An argument or a scenario setting holds from the next reset."""
        if (arguments := (self._successor or self)._arguments) is None or not arguments.has(name):
            if arguments is not None:
                arguments.require_open(name)
            return super().set_wrapper_attr(name, value, force=force)
        successor = arguments.remade(name, value)
        if any(getattr(successor, each) != getattr(self, each) for each in _SPACES):
            raise InputError(f"this {name} would change the environment's spaces; make a new one with it")
        self._successor = successor
        if name == "render_mode":  # which no episode rests on
            BaseEnv.close(self)
            self.render_mode = value
        return True

    def get_wrapper_attr(self, name: str) -> Any:
        """An argument reads as it was last set, even before the next reset."""
        if self._successor is not None and name != "instance" and self._successor._arguments.has(name):
            return self._successor.get_wrapper_attr(name)
        if self._arguments is not None and name in self._arguments.given and not hasattr(type(self), name):
            return getattr(self, name, self._arguments.given[name])
        return getattr(self, name)

    def _seed_episode(self, seed: int | None, options: Mapping[str, Any] | None) -> Mapping[str, Any]:
        """The first part of a reset. Returns the options that hold."""
        if self._successor is not None:
            vars(self).update(
                {name: each for name, each in vars(self._successor).items() if name not in _LASTING}
            )
            self._successor = None
        if self.next_start is not None:
            seed, options = self.next_start(self)
        super().reset(seed=seed.item() if isinstance(seed, np.generic | np.ndarray) else seed)
        self._unseeded_episodes = self._unseeded_episodes + 1 if seed is None else 0
        self.is_running = False
        return options or {}

    def episode_rng(self) -> np.random.Generator:
        """For a policy's draws: the seed fixes it, and it differs from episode to episode."""
        seed = abs(self.np_random_seed)  # −1 if unknown
        return np.random.default_rng([seed, self._unseeded_episodes] if self._unseeded_episodes else seed)

    def checked_action(self, action: Any) -> Any:
        """The action in the action space's own form."""
        raise NotImplementedError

    def mean_user_mbps(self) -> np.ndarray | None:
        """In a task of many slots that has users: each one's mean rate over its slots so far."""
        return None

    def scene(self, name: str = "") -> Scene:
        """The network as it stands, for drawing."""
        raise NotImplementedError

    def render(self) -> Any:
        """The network as it stands: an RGB array, or in `human` mode a window."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() draws nothing: pass render_mode to gymnasium.make")
            return None
        if not hasattr(self, "state"):
            raise gymnasium.error.ResetNeeded("call reset() before render()")
        if self._viewer is None:
            from lits_gym.drawing.viewer import Viewer  # matplotlib loads only for those who draw

            self._viewer = Viewer(self.render_mode)
        return self._viewer.show(self.scene(self.spec.name if self.spec else ""), self.metadata["render_fps"])

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_viewer": None, "next_start": None}
