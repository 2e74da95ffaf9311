"""The running statistics of the normalising wrappers around a `VecEnv`, as plain arrays."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_MOMENTS = ("mean", "var", "count")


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
