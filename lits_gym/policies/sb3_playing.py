"""A Stable-Baselines3 model as a policy.

`play` goes through the wrappers that it is given, so play a model under those that it learned under. Those
that a run stored go outside them.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from lits_gym.envs.core.base import Start
from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.observe.layout import SHARED, Layout
from lits_gym.envs.tasks import Task
from lits_gym.errors import warn
from lits_gym.migrations import EarlierView
from lits_gym.policies.policy import Policy, Step, episode
from lits_gym.policies.sb3_relay import Relay
from lits_gym.policies.sb3_sampling import TieBreaker
from lits_gym.policies.sb3_spaces import (
    Actions,
    action_count,
    action_form_of,
    observation_seen_by,
    require_channels,
    require_spaces,
    view_for,
)
from lits_gym.policies.sb3_statistics import restore_statistics
from lits_gym.policies.sb3_vecnormalize import Normaliser, has_flags

MakeEnv = Callable[[list[MatchingEnv]], Any]
"""From bare environments to the `VecEnv` that a model sees."""


class Wrapping(NamedTuple):
    """What a run's model learned under."""

    make_env: MakeEnv | None  # None if its wrappers changed nothing that a player sees or does
    statistics: Mapping[str, np.ndarray]
    arguments: Mapping[str, Any]  # of the environment: those that shape a player's actions


class ModelPolicy(Policy):
    """Plays a Stable-Baselines3 policy's likeliest action, with masks if it takes them."""

    def __init__(
        self,
        network: Any,
        arguments: Mapping[str, Any] | None = None,
        normaliser: Normaliser | None = None,
        expects_raw: bool = True,
    ) -> None:
        """Without `expects_raw`, a wrapper that it does not bring changed its observations in training."""
        self.network, self._arguments = network, observation_seen_by(network) | dict(arguments or {})
        self._normaliser, self._expects_raw = normaliser, expects_raw
        self._takes_masks = "action_masks" in inspect.signature(network.predict).parameters
        self.shortlist: int | None = self._arguments.get("shortlist", action_count(network) or None)
        self.action_form: str | None = self._arguments.get("actions", action_form_of(network))
        self._begin([], None)

    def env_defaults(self, task: Task) -> dict[str, Any]:
        return dict(self._arguments)

    def require_fit(self, env: Any) -> None:
        """Refuse a bare environment that it cannot play."""
        require_channels(self.network, env)
        view_for(self.network, env.observation_space, Actions.of(env))

    def _begin(self, envs: Sequence[Any], actions: Actions | None) -> None:
        self._actions, self._ties = actions, TieBreaker(self.network, envs)
        self._view: Callable[[Any], Any] | None = None
        self._memory: Any = None  # of a recurrent network

    def reset(self, env: Any) -> None:
        """If a wrapper changes the actions, give it the wrapped environment."""
        require_channels(self.network, env.unwrapped)
        self._begin([env.unwrapped], Actions.of(env))

    def steps_under_wrappers(self, env: Any, seed: int | None, options: Any) -> Iterator[Step]:
        """For `episode`, which would show `reset` only the bare environment."""
        player: Any = SimpleNamespace(act=self.act, reset=lambda _: self.reset(env))
        return episode(env, player, seed, options)

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        if self._view is None:  # only an observation shows what the caller's wrappers do
            self._view = view_for(self.network, observation, self._actions)
            if not self._expects_raw and isinstance(observation, np.ndarray) and has_flags(observation[None]):
                warn("the model learned under a wrapper that changed its observations, and plays without it")
        seen = self._view(observation)
        action = self._predict(self._normaliser(seen) if self._normaliser else seen, lambda: mask)
        return action if action.ndim else action.item()  # type: ignore[return-value]

    def _predict(self, observations: Any, masks: Callable[[], np.ndarray | None]) -> np.ndarray:
        given = masks() if self._takes_masks else None
        is_open = None if given is None else np.asarray(given, bool)
        more = {} if is_open is None else {"action_masks": is_open}
        actions, self._memory = self.network.predict(observations, self._memory, deterministic=True, **more)
        return self._ties.apply(actions, observations, is_open)


class WrappedModelPolicy(ModelPolicy):
    """A model with the wrappers that it learned under, whose running statistics are frozen."""

    def __init__(self, network: Any, wrapping: Wrapping) -> None:
        super().__init__(network, wrapping.arguments, expects_raw=False)  # `act` goes past the wrappers
        self._wrapping = wrapping

    @contextmanager
    def _wrapped(self, envs: list[Any]) -> Iterator[Any]:
        assert self._wrapping.make_env
        require_channels(self.network, envs[0])
        with closing(self._wrapping.make_env(envs)) as wrapped:
            require_spaces(self.network, wrapped)
            yield wrapped

    def require_fit(self, env: Any) -> None:
        with self._wrapped([env]):
            pass

    def _drive(self, envs: list[Any]) -> Iterator[None]:
        """Put its wrappers around the environments. Pauses after their reset, and after each step."""
        with self._wrapped(envs) as wrapped:
            restore_statistics(wrapped, self._wrapping.statistics, freeze=True)
            observations = wrapped.reset()
            self._begin(envs, None)
            try:
                while True:
                    yield
                    actions = self._predict(
                        observations, lambda: np.stack(wrapped.env_method("action_masks"))
                    )
                    observations = wrapped.step(actions)[0]
            finally:
                self._begin([], None)  # it may be pickled, and the environments are not its own

    def steps_under_wrappers(self, env: Any, seed: int | None, options: Any) -> Iterator[Step]:
        """For `episode`: the steps of `env`, with the model's own wrappers outside those that it has."""
        while type(env) is not EarlierView and _reshapes(env):
            warn("the model brings the wrappers that it learned under, so those that reshape are left out")
            env = env.env
        relay = Relay(env, seed, options)
        for _ in self._drive([relay]):
            relay.has_begun = True
            yield from relay.steps
            relay.steps.clear()
            if relay.is_over:
                return

    def play_batch(self, envs: list[MatchingEnv], starts: Sequence[Start]) -> list[dict[str, Any]]:
        """For `play_each`: the last `info` of each bare environment, which gets its last slot back."""
        has_begun, ended = False, {}

        def next_start(env: MatchingEnv) -> Start:
            if has_begun and env not in ended:  # an autoreset
                ended[env] = env.conclude(), env.state
            return starts[envs.index(env)]

        for env in envs:
            env.next_start = next_start
        try:
            for _ in self._drive(envs):
                has_begun = True
                if len(ended) == len(envs):
                    break
        finally:
            for env in envs:
                env.next_start = None
        for env in envs:
            env.state, env.is_running = ended[env][1], False
        return [ended[env][0] for env in envs]


class EarlierModelPolicy(Policy):
    """A model of a removed environment, which sees what that one showed."""

    def __init__(self, model: ModelPolicy, layout: Layout) -> None:
        self.model, self._layout = model, layout
        self.network, self.shortlist, self.action_form = model.network, model.shortlist, model.action_form

    def env_defaults(self, task: Task) -> dict[str, Any]:
        return self.model.env_defaults(task) | {"overload": "priced"}

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        if mask is None:  # moving users, whose runs stored a version too
            return self.model.act(observation, mask)
        actions = action_count(self.network)
        return self.model.act(EarlierView.narrowed(observation, self._layout, actions), mask[:actions])

    def steps_under_wrappers(self, env: Any, seed: int | None, options: Any) -> Iterator[Step]:
        if getattr(env.unwrapped, "layout", None) is not SHARED:
            yield from episode(env, self.model, seed, options)
            return
        with EarlierView(env, self._layout).lent() as view:
            for step in episode(view, self.model, seed, options):
                yield step._replace(observation=view.whole_observation, info=view.whole_info)


def _reshapes(env: Any) -> bool:
    return env.observation_space.shape != env.unwrapped.observation_space.shape
