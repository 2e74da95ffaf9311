"""Whether a model needs a `VecNormalize`, and whether the one beside its file is its own.

A model keeps its last observations as it saw them, and some from before any `VecNormalize`. The observations
of every task have flags that are exactly 0 or 1, and only the right statistics give those back.
"""

import pickle
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from stable_baselines3.common.vec_env import VecNormalize

from lits_gym.errors import InputError, warn

_ROUNDING = 2e-5
_PRIOR_COUNT = 1e-4  # with which running moments begin, at mean 0 and variance 1


class Normaliser(NamedTuple):
    """What a `VecNormalize` does to observations. A loaded one cannot be copied or sent to a worker."""

    moments: Any  # for dictionaries, by key
    epsilon: float
    bound: float

    def __call__(self, observation: Any) -> Any:
        if isinstance(self.moments, Mapping):
            parts = {key: self._replace(moments=each)(observation[key]) for key, each in self.moments.items()}
            return {**observation, **parts}
        scaled = (observation - self.moments.mean) / np.sqrt(self.moments.var + self.epsilon)
        return scaled.clip(-self.bound, self.bound).astype(np.float32)


def normaliser_of(model: Path, data: Mapping[str, Any]) -> Normaliser | None:
    """The one that the model must play with. `data` is what its file holds."""
    found = _own_statistics(model, data)
    return Normaliser(found.obs_rms, found.epsilon, found.clip_obs) if found and found.norm_obs else None


def _own_statistics(model: Path, data: Mapping[str, Any]) -> VecNormalize | None:
    file = model.with_name(f"{model.stem}_vecnormalize.pkl")
    last, original = data.get("_last_obs"), data.get("_last_original_obs")
    if original is None:  # it has not learned yet, or has without a VecNormalize
        return _read(file, data) if not data.get("num_timesteps") and file.is_file() else None
    if last is not None and all(_is_unnormalised(*each) for each in _parts(last, original)):
        return None
    is_normalised = last is not None and has_flags(original)
    if not file.is_file():
        advice = f"save its own VecNormalize beside it as {file.name}"
        if is_normalised:
            raise InputError(f"{model}: learned on normalised observations; {advice}")
        if "buffer_size" not in data:  # an off-policy model keeps originals even without one
            raise InputError(f"{model}: may have learned on normalised observations; {advice}")
        warn(f"{model}: may have learned on normalised observations; if so, {advice}")
        return None
    statistics = _read(file, data)
    is_own = None if last is None else _is_own(statistics, last, data["num_timesteps"], is_normalised)
    if is_own is None:
        warn(f"{file}: was not saved together with {model.name}, which may then not play as it learned")
    elif not is_own:
        raise InputError(f"{file}: holds other statistics than {model.name} learned with")
    return statistics


def learned_on_raw(data: Mapping[str, Any], normaliser: Normaliser | None) -> bool:
    """Whether no other wrapper rescaled its observations, as far as its file tells."""
    seen = data.get("_last_obs" if normaliser is None else "_last_original_obs")
    return not isinstance(seen, np.ndarray) or has_flags(seen)


def has_flags(batch: Any) -> bool:
    """Whether these observations are as an environment makes them: each of those has several ones."""
    return isinstance(batch, np.ndarray) and int(np.count_nonzero(_unclipped(batch) == 1)) > len(batch)


def _unclipped(batch: np.ndarray) -> np.ndarray:
    """With 0 in place of what was clipped, since a bound can be 1 too."""
    values = batch.astype(float)
    return np.where(abs(values) == values.max(), 0.0, values) if values.max() == -values.min() else values


def _parts(first: Any, second: Any) -> list[tuple[np.ndarray, np.ndarray]]:
    return [(first[key], second[key]) for key in first] if isinstance(first, Mapping) else [(first, second)]


def _is_unnormalised(last: np.ndarray, original: np.ndarray) -> bool:
    """Flags that another wrapper has rescaled still show, as values that both have in the same places."""
    if has_flags(last) or np.array_equal(last, original):
        return True
    values = _unclipped(last)
    return last.shape == original.shape and int(np.count_nonzero(values[values == original])) > len(last)


def _read(file: Path, data: Mapping[str, Any]) -> VecNormalize:
    try:
        found = pickle.loads(file.read_bytes())
    except Exception as error:  # whatever the code in the file raises
        raise InputError(f"{file}: cannot load the statistics: {type(error).__name__}: {error}") from error
    if not isinstance(found, VecNormalize):
        raise InputError(f"{file}: holds no VecNormalize")
    if found.observation_space != data["observation_space"]:
        raise InputError(f"{file}: holds the statistics of other observations than the model's")
    return found


def _is_own(statistics: VecNormalize, last: Any, steps: int, is_normalised: bool) -> bool | None:
    """None if that cannot be told, as of statistics that went on learning after the model was saved."""
    newest = vars(statistics).get("old_obs")
    if newest is not None and all(
        theirs.shape == own.shape and np.allclose(theirs, own, atol=_ROUNDING)
        for theirs, own in _parts(statistics.normalize_obs(newest), last)
    ):
        return True
    if not statistics.norm_obs:
        return False if is_normalised else None
    if not is_normalised:  # there are no flags to go by
        return None
    if any(_restores_flags(statistics, last, *each) for each in _recent_moments(statistics, newest)):
        return True
    # When it was saved, its own had seen its steps and a reset.
    return None if vars(statistics)["obs_rms"].count > steps + len(last) + 1 else False


def _recent_moments(statistics: Any, newest: Any) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """The mean, the variance and the count. A callback saves them one step ahead of the model."""
    mean, variance, count = statistics.obs_rms.mean, statistics.obs_rms.var, statistics.obs_rms.count
    yield mean, variance, count
    if newest is not None and (before := count - len(newest)) > 1:
        values = newest.astype(float)
        earlier = (count * mean - values.sum(0)) / before
        squares = (count * (variance + mean**2) - (values**2).sum(0)) / before
        yield earlier, np.maximum(squares - earlier**2, 0.0), before


def _restores_flags(
    statistics: VecNormalize, last: np.ndarray, mean: np.ndarray, variance: np.ndarray, count: float
) -> bool:
    # Only a flag's square has the same mean as itself.
    is_flag = (abs(variance + mean**2 - _PRIOR_COUNT / count - mean) < 1e-6) & (abs(mean - 0.5) < 0.49)
    restored = last * np.sqrt(variance + statistics.epsilon) + mean
    flags = restored[is_flag & (abs(last) < statistics.clip_obs)]
    return bool(flags.size) and np.allclose(flags, flags > 0.5, rtol=0, atol=_ROUNDING)
