"""An environment in which all the players act in every step, each on its own row of the observation.

Gymnasium sees one controller. PettingZoo's form, the `VecEnv` and an agent go by one player's spaces.
"""

import copy
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from lits_gym.envs.core.base import BaseEnv
from lits_gym.errors import InputError, require_count
from lits_gym.network.scenario import load_scenario

# The values of such an environment's argument `actions`, by a player's action space
ACTION_FORMS = {spaces.MultiDiscrete: "multi-discrete", spaces.Discrete: "discrete", spaces.Box: "continuous"}


class SimultaneousEnv(BaseEnv, ABC):
    """The base of a task's environment. A subclass defines `begin`, `observe`, `play` and `metrics`.

    Its own constructor takes a `Scenario` first. Its other arguments need defaults, and `--set` changes them.

    Args:
        players: Their names.
        features: The names of the entries in a player's observation.
        action_space: One player's: a `Discrete`, a `MultiDiscrete`, or a `Box` from −1 to 1.
        episode_steps: After so many an episode is truncated.
        bound: On the size of an observation's entries.
        render_mode: Gymnasium's.
    """

    metadata = BaseEnv.metadata | {"render_modes": []}  # a subclass that defines `render` lists its own
    task_name: str  # under which an agent keeps its network for it
    # Training tells by these whether a wrapper stands between a network and the players.
    observation: np.ndarray
    last_action: np.ndarray
    last_reward: float

    def __init__(
        self,
        players: Sequence[str],
        features: Sequence[str],
        action_space: Any,
        episode_steps: int,
        bound: float = math.inf,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(render_mode)
        self.players, self.features = _names("players", players), _names("features", features)
        self.episode_steps = require_count("episode_steps", episode_steps, 1)
        _check_action_space(action_space)
        observation_space = spaces.Box(-bound, bound, (len(features),))
        self.player_observation_space, self.player_action_space = observation_space, action_space
        self.observation_space = batch_space(observation_space, len(players))
        # One axis, player after player: Stable-Baselines3 takes no other.
        if isinstance(action_space, spaces.Box):
            low, high = (np.tile(each, len(players)) for each in (action_space.low, action_space.high))
            self.action_space = spaces.Box(low, high)
        else:
            self.action_space = spaces.MultiDiscrete(np.tile(choice_counts(action_space), len(players)))

    @abstractmethod
    def begin(self, rng: np.random.Generator) -> None:
        """Start an episode. All its randomness must come from `rng`, so that a seed gives one episode."""

    @abstractmethod
    def observe(self) -> np.ndarray:
        """(players, features): what each player knows before the coming step."""

    @abstractmethod
    def play(self, actions: np.ndarray) -> float:
        """Play a step, from an action for each player. Returns the whole network's reward."""

    @abstractmethod
    def metrics(self) -> dict[str, float]:
        """The figures of the steps so far, which are every `info`. It is also called at the reset."""

    def player_rewards(self) -> np.ndarray:
        """Each player's reward for the last step. Default: the whole network's."""
        return np.full(len(self.players), self.last_reward)

    def player_states(self) -> np.ndarray:
        """A row for each player, of what only MAPPO's critic sees. Default: the mean of all observations."""
        return np.tile(self.observation.mean(axis=0), (len(self.players), 1))

    def state_size(self) -> int:
        """The width of `player_states`, which only an episode shows."""
        probe = copy.deepcopy(self)
        probe.render_mode = None
        probe.reset(seed=0)
        return np.shape(probe.player_states())[-1]

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        _, _, *parameters = inspect.signature(cls.__init__).parameters.values()  # after self and scenario
        return {each.name: each.default for each in parameters if each.default is not each.empty}

    @classmethod
    def of_task(cls, name: str, scenario: Any, settings: dict[str, Any]) -> Self:
        """For a user's class, whose constructor takes neither a preset, its settings nor a `render_mode`."""
        render_mode = settings.pop("render_mode", None)
        if render_mode not in (None, *cls.metadata["render_modes"]):
            raise InputError(f"the {name} task has no drawing for render_mode={render_mode!r}")
        own = {each: settings.pop(each) for each in cls.defaults() if each in settings}
        cls.check_keywords(settings)
        env = cls(load_scenario(scenario, **settings), **own)  # type: ignore[arg-type]
        if not hasattr(env, "players"):
            raise InputError(f"{cls.__name__}.__init__ must call super().__init__")
        env.task_name, env.render_mode = name, render_mode
        return env

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """There are no options."""
        for name in self._seed_episode(seed, options):
            raise InputError(f"the {self.task_name} task takes no reset option, and {name!r} was given")
        self.begin(self.np_random)
        self.is_running, self._steps_left = True, self.episode_steps
        return self._observation(), self.conclude()

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self.is_running:
            raise gymnasium.error.ResetNeeded("the episode has ended or not begun: call reset()")
        self.last_action = self.checked_action(action)
        reward = self.play(self.last_action.reshape(-1, *self.player_action_space.shape).copy())
        self.last_reward = float(self.checked("play", reward, ()))
        self._steps_left -= 1
        self.is_running = self._steps_left > 0
        return self._observation(), self.last_reward, False, not self.is_running, self.conclude()

    def _observation(self) -> np.ndarray:
        shape = len(self.players), len(self.features)
        self.observation = self.checked("observe", self.observe(), shape).astype(np.float32)
        if self.render_mode == "human":
            self.render()
        return self.observation.copy()

    def conclude(self) -> dict[str, Any]:
        """The `info` of the episode as it stands."""
        return dict(self.metrics())

    def checked(self, method: str, returned: Any, shape: tuple[int, ...]) -> np.ndarray:
        """What a subclass's method returned."""
        values = np.asarray(returned)
        is_numeric = values.dtype.kind in "biuf"
        if not (is_numeric and values.shape == shape and np.isfinite(values).all()):
            wanted = f"finite numbers of shape {shape}" if shape else "one finite number"
            found = f"shape {values.shape}" if values.shape != shape else "NaN or infinity"
            found = found if is_numeric else f"{returned!r:.60}"
            raise InputError(f"{type(self).__name__}.{method} must return {wanted}, not {found}")
        return values

    def checked_action(self, action: Any) -> np.ndarray:
        """It may also come with a row for each player. A continuous one is clipped to its bounds."""
        space: Any = self.action_space
        players, width = len(self.players), space.shape[0] // len(self.players)
        try:
            given = np.asarray(action)
        except ValueError:
            given = np.asarray(None)
        if given.dtype.kind not in "iuf" or given.shape not in (space.shape, (players, width)):
            found = f"shape {given.shape}" if given.dtype.kind in "iuf" else f"{action!r:.60}"
            raise InputError(f"an action has {width} numbers for each of {players} players, not {found}")
        given, is_box = given.ravel(), isinstance(space, spaces.Box)
        is_good = (
            np.isfinite(given) if is_box else (given >= 0) & (given < space.nvec) & (given == given.round())
        )
        if not is_good.all():
            player = is_good.argmin() // width
            own = given.reshape(players, width)[player].squeeze().tolist()
            raise InputError(
                f"the action {own} of {self.players[player]} is not in {self.player_action_space}"
            )
        return (given.clip(space.low, space.high) if is_box else given).astype(space.dtype)


def _names(role: str, given: Any) -> list[str]:
    names = list(given) if isinstance(given, list | tuple) else []
    if not names or not all(isinstance(each, str) for each in names) or len(set(names)) < len(names):
        raise InputError(f"{role} must be a list of different names, not {given!r:.60}")
    return names


def _check_action_space(space: Any) -> None:
    """An agent's file knows no other."""
    if isinstance(space, spaces.Box):
        is_plain = len(space.shape) == 1 and (space.low == -1).all() and (space.high == 1).all()
    else:
        is_plain = type(space) in ACTION_FORMS and len(space.shape) <= 1 and not np.any(space.start)
    if not is_plain:
        raise InputError(
            f"action_space must be a Discrete or a flat MultiDiscrete from 0, or a flat Box from -1 to 1, "
            f"not {space!r:.60}"
        )


def choice_counts(space: Any) -> list[int]:
    """The number of choices in each part of a discrete action. A `Box` has none."""
    return np.ravel(getattr(space, "nvec", getattr(space, "n", ()))).tolist()
