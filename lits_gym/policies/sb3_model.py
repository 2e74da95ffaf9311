"""Any Stable-Baselines3 model as a policy. Loading one unpickles, and so runs code from its file.

The `VecNormalize` of NAME.zip is NAME_vecnormalize.pkl, NAME.pkl, or what `CheckpointCallback` saved. A
vecnormalize.pkl beside it or one folder down is taken if it was saved together with the model, and never if
it fits another training's model. In doubt it is used with a warning. A model that learned on raw observations
takes none.

`play` goes through the wrappers that it is given, so play a model under those that it learned under. Those
that a run stored go outside them.
"""

import functools
import inspect
import json
import math
import pickle
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.vec_env import VecNormalize

from lits_gym.envs.core.base import Start
from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.simultaneous import ACTION_FORMS, choice_counts
from lits_gym.envs.observe.layout import SHARED, Layout
from lits_gym.envs.tasks import Task
from lits_gym.errors import InputError, warn
from lits_gym.migrations import EarlierView, earlier_layouts, migrated_wrapping
from lits_gym.policies.agent_file import require_one_seed
from lits_gym.policies.layouts import all_layouts
from lits_gym.policies.policy import Policy, Step, episode, mask_of
from lits_gym.runtime.storage import atomic_path, check_format

MakeEnv = Callable[[list[MatchingEnv]], Any]
"""From bare environments to the `VecEnv` that a model sees."""
_WRAPPERS = "lits_gym_wrappers.pkl"  # in a run's model.zip
FORMAT = 2  # of that
_MOMENTS = ("mean", "var", "count")


class Wrapping(NamedTuple):
    """What a run's model learned under."""

    make_env: MakeEnv
    statistics: Mapping[str, np.ndarray]
    arguments: Mapping[str, Any]  # of the environment: those that shape a player's actions


class ModelPolicy(Policy):
    """Plays a Stable-Baselines3 policy's likeliest action, with masks if it takes them."""

    expects_raw = True  # unless a wrapper changed its observations in training

    def __init__(self, network: Any, normalise: Callable[[Any], Any] | None = None) -> None:
        self.network, self._normalise = network, normalise
        self._takes_masks = "action_masks" in inspect.signature(network.predict).parameters
        self._memory: Any = None  # of a recurrent network
        self._is_checked = False
        self.shortlist: int | None = _actions_of(self.network) or None

    @property
    def action_form(self) -> str | None:
        """Where players act at once: that of one player, or of a controller with a row for each."""
        space, shape = self.network.action_space, list(self.network.observation_space.shape or ())
        is_one_choice_each = len(shape) == 2 and len(choice_counts(space)) == shape[0]
        return "discrete" if is_one_choice_each else ACTION_FORMS.get(type(space))

    def reset(self, env: MatchingEnv) -> None:
        self._memory, self._is_checked = None, False

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        if not self._is_checked:
            is_shared = (
                mask is None
                and np.ndim(observation) == 1 + len(self.network.observation_space.shape or ()) == 2
            )
            self._check(observation[0] if is_shared else observation)
        seen = observation if self._normalise is None else self._normalise(observation)
        action = self._predict(seen, lambda: mask)
        return action if action.ndim else action.item()  # type: ignore[return-value]

    def _check(self, observation: Any) -> None:
        """On an episode's first observation, since only that shows what the caller's wrappers do."""
        learned = self.network.observation_space.shape
        if np.shape(observation) != (learned or ()):
            raise InputError(
                f"the model learned on observations of shape {learned or 'dict'} with {self.shortlist} "
                f"actions, and these have shape {np.shape(observation) or 'dict'}; "
                "play it on the task and the scenario, and under the wrappers, that it learned on"
            )
        if not self.expects_raw and _is_raw(observation, self.network):
            warn("the model learned under a wrapper that changed its observations, and plays without it")
        self._is_checked = True

    def _predict(self, observations: Any, masks: Callable[[], np.ndarray]) -> np.ndarray:
        more = {"action_masks": masks().astype(bool)} if self._takes_masks else {}
        actions, self._memory = self.network.predict(observations, self._memory, deterministic=True, **more)
        return actions


class WrappedModelPolicy(ModelPolicy):
    """A model with the wrappers that it learned under, whose running statistics are frozen."""

    expects_raw = False  # in `act`, which goes past them

    def __init__(self, network: Any, wrapping: Wrapping) -> None:
        super().__init__(network)
        self._wrapping, self.shortlist = wrapping, wrapping.arguments.get("shortlist")

    def env_defaults(self, task: Task) -> dict[str, Any]:
        return dict(self._wrapping.arguments)

    def _drive(self, envs: list[Any]) -> Iterator[None]:
        """Put its wrappers around the environments. Pauses after their reset, and after each step."""
        wrapped, self._memory = self._wrapping.make_env(envs), None
        with closing(wrapped):
            restore_statistics(wrapped, self._wrapping.statistics, freeze=True)
            observations = wrapped.reset()
            while True:
                yield
                actions = self._predict(observations, lambda: np.stack(wrapped.env_method("action_masks")))
                observations = wrapped.step(actions)[0]

    def steps_under_wrappers(self, env: Any, seed: int | None, options: Any) -> Iterator[Step]:
        """For `episode`: the steps of `env`, with the model's own wrappers outside those that it has."""
        while type(env) is not EarlierView and _reshapes(env):
            warn("the model brings the wrappers that it learned under, so those that reshape are left out")
            env = env.env
        relay = _Relay(env, seed, options)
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

    def save(self, model: Any, path: Path, with_wrappers: bool) -> None:
        """Write the model that the network belongs to, atomically, as `sb3:` reads it."""
        with atomic_path(path) as scratch:
            model.save(scratch)
            if with_wrappers:
                with zipfile.ZipFile(scratch, "a") as archive:
                    archive.writestr(
                        _WRAPPERS, cloudpickle.dumps({"format": FORMAT, **self._wrapping._asdict()})
                    )


class EarlierModelPolicy(Policy):
    """A model of a removed environment, which sees what that one showed."""

    def __init__(self, model: ModelPolicy, layout: Layout) -> None:
        self.model, self._layout = model, layout
        self.network, self.shortlist = model.network, model.shortlist

    def env_defaults(self, task: Task) -> dict[str, Any]:
        return self.model.env_defaults(task) | {"overload": "priced"}

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        actions = int(self.network.action_space.n)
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


class _Relay:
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


def _layers(wrapped: Any) -> Iterator[dict[str, Any]]:
    """The attributes of each wrapper, Stable-Baselines3's or Gymnasium's, from the outside in."""
    yield (own := vars(wrapped))
    for name in own.keys() & {"venv", "env", "envs"}:
        yield from _layers(own[name][0] if isinstance(own[name], list) else own[name])


def _running_moments(wrapped: Any) -> dict[str, Any]:
    return {
        f"{depth}.{name}": value
        for depth, layer in enumerate(_layers(wrapped))
        for name, value in layer.items()
        if type(value).__name__ == "RunningMeanStd"
    }


def statistics_of(wrapped: Any) -> dict[str, np.ndarray]:
    """What the normalising wrappers have gathered."""
    moments = _running_moments(wrapped)
    return {f"{name}.{part}": np.array(getattr(moments[name], part)) for name in moments for part in _MOMENTS}


def restore_statistics(wrapped: Any, statistics: Mapping[str, np.ndarray], freeze: bool = False) -> None:
    for name, moments in _running_moments(wrapped).items():
        for part in _MOMENTS:
            setattr(moments, part, statistics[f"{name}.{part}"].copy()[()])
        if freeze:
            moments.update = lambda _: None
    found = getattr(wrapped.unwrapped, "envs", None)
    envs = found if isinstance(found, list) else []
    for env in envs[1:]:  # wrappers of single environments all get the first one's
        for mine, first in zip(*(_running_moments(each).values() for each in (env, envs[0])), strict=False):
            vars(mine).update(vars(first))


def load_model(path: Path) -> Policy:
    """The model in a .zip, with the wrappers that a run stored in it, or its `VecNormalize` beside it."""
    require_one_seed(path, "sb3:")
    path = path / "model.zip" if path.is_dir() else path if path.exists() else Path(f"{path}.zip")
    if not zipfile.is_zipfile(path):
        raise InputError(f"{path}: {'is no Stable-Baselines3 model' if path.exists() else 'no such file'}")
    try:
        data, weights, _ = load_from_zip_file(path, device="cpu")
        assert data is not None, "it holds no data"
        create = data["policy_class"]
        rate = (
            [lambda _: 0.0]
            if {"lr_schedule", "arguments", "args"} & {*inspect.signature(create).parameters}
            else []
        )
        network = create(data["observation_space"], data["action_space"], *rate, **data["policy_kwargs"])
        network.load_state_dict(weights["policy"])
        with zipfile.ZipFile(path) as archive:
            if _WRAPPERS in archive.namelist():
                stored, layout = migrated_wrapping(archive.read(_WRAPPERS))
                check_format(path, stored.pop("format"), FORMAT)
                model = WrappedModelPolicy(network, Wrapping(**stored))
                return EarlierModelPolicy(model, layout) if layout else model
    except Exception as error:  # whatever the code in the file raises
        raise InputError(f"{path}: cannot load the model: {type(error).__name__}: {error}") from error
    plain, layout = _with_statistics(network, path, data), _layout_seen_by(network)
    return EarlierModelPolicy(plain, layout) if layout and layout in earlier_layouts() else plain


def _with_statistics(network: Any, path: Path, data: Mapping[str, Any]) -> ModelPolicy:
    last, policy = data.get("_last_obs"), ModelPolicy(network)
    was_wrapped = data.get("_last_original_obs") is not None  # on-policy, only under VecNormalize
    if isinstance(last, np.ndarray) and _is_raw(last[0], network):
        return policy
    statistics = _own_statistics(path, data) if was_wrapped or last is None else None
    if statistics is not None:
        return ModelPolicy(network, statistics.normalize_obs)
    policy.expects_raw = last is None
    if was_wrapped and last is not None and _had_vec_normalize(data, network):
        raise InputError(
            f"{path}: learned on normalised observations; "
            f"save its own VecNormalize beside it as {path.stem}_vecnormalize.pkl"
        )
    return policy


def _had_vec_normalize(data: Mapping[str, Any], network: Any) -> bool:
    """An off-policy model keeps an "original" observation even without one: a copy of what it saw."""
    original = data["_last_original_obs"]
    return "buffer_size" not in data or (isinstance(original, np.ndarray) and _is_raw(original[0], network))


def _actions_of(network: Any) -> int:
    return int(getattr(network.action_space, "n", 0))


def _layout_seen_by(network: Any) -> Layout | None:
    """The one of which its observation is one frame, or else a stack of several."""
    size, actions = math.prod(network.observation_space.shape or (1,)), _actions_of(network)
    fitting = [each for each in all_layouts().values() if actions and size % each.size(actions) == 0]
    return max(fitting, key=lambda each: each.size(actions), default=None)


def _is_raw(observation: Any, network: Any) -> bool:
    """Whether its newest frame is as an environment makes it."""
    layout = _layout_seen_by(network)
    return layout is not None and layout.is_as_made(
        np.ravel(observation)[-layout.size(_actions_of(network)) :]
    )


def _own_statistics(model: Path, data: Mapping[str, Any]) -> VecNormalize | None:
    """By the names that `CheckpointCallback`, the RL Zoo and Stable-Baselines3's manual use."""
    stem = re.sub(r"(_\d+_steps)?$", r"_vecnormalize\1", model.stem, count=1)
    named = [model.with_name(f"{each}.pkl") for each in (stem, model.stem)]
    unnamed = [
        each
        for names in ("vec*ormalize.pkl", "*/vecnormalize.pkl")
        for each in sorted(model.parent.glob(names))
    ]
    doubtful = {}
    for file in filter(Path.is_file, named + unnamed):
        try:
            found = pickle.loads(file.read_bytes())
        except Exception as error:  # whatever the code in the file raises
            raise InputError(
                f"{file}: cannot load the statistics: {type(error).__name__}: {error}"
            ) from error
        if (
            not isinstance(found, VecNormalize)
            or found.observation_space.shape != data["observation_space"].shape
        ):
            continue
        if file in named or _ends_alike(found, data["_last_obs"]):
            return found
        if not _is_anothers(found, {model.parent, file.parent}, data):
            doubtful[file] = found
    beside = [file for file in doubtful if file.parent == model.parent] or list(doubtful)
    if len(beside) != 1:
        return None
    warn(
        f"{model}: plays with {beside[0]}, which may be another model's; "
        f"if it is its own, name it {named[0].name}"
    )
    return doubtful[beside[0]]


def _ends_alike(statistics: VecNormalize, last: Any) -> bool:
    """Whether both were saved at one moment: their last observation, normalised, is then the model's."""
    if last is None or not len(statistics.old_obs):
        return False
    theirs = statistics.normalize_obs(statistics.old_obs)
    pairs = [(theirs[key], last[key]) for key in last] if isinstance(theirs, dict) else [(theirs, last)]
    return all(one.shape == other.shape and np.allclose(one, other, atol=1e-5) for one, other in pairs)


def _is_anothers(statistics: VecNormalize, folders: set[Path], data: Mapping[str, Any]) -> bool:
    """Whether they saw just the steps of a model from another training. Of that one, only JSON is read."""
    count = getattr(getattr(statistics, "obs_rms", None), "count", math.nan)
    for file in (each for folder in folders for each in folder.glob("*.zip")):
        with suppress(OSError, ValueError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
            other = json.loads(archive.read("data"))
            has_its_steps = 0 <= count - other["num_timesteps"] < other["n_envs"] + 1  # and one reset
            if has_its_steps and other["start_time"] != data["start_time"]:
                return True
    return False
