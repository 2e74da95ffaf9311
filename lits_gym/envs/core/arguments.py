"""An environment's arguments as it was given them, so that it can be made again with one of them changed."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar, cast

import gymnasium

from lits_gym.errors import InputError
from lits_gym.network.scenario import Scenario

_Init = TypeVar("_Init", bound=Callable[..., None])
_NETWORK = {"scenario", "instance"}  # each replaces the other, and the scenario's settings
_OF_WRAPPERS = ("max_episode_steps", "autoreset_mode", "threads")  # which `make` and `make_vec` take
_OPEN = {*dir(gymnasium.Env), "next_start", "estimate_seed"} - {"step", "reset"}


class Arguments(NamedTuple):
    env_class: Any  # the one that took them, which a user's may derive from
    given: Mapping[str, Any]
    derived: frozenset[str]  # the attributes that it made of them

    def has(self, name: str) -> bool:
        return (
            name == "scenario" or name in Scenario.__dataclass_fields__ or name in self.env_class.defaults()
        )

    def require_open(self, name: str) -> None:
        """Refuse an attribute that the environment would ignore, or that must agree with its others."""
        is_its_own = name == "state" or name in self.derived or hasattr(self.env_class, name)
        if name in _OF_WRAPPERS or (is_its_own and name not in _OPEN):
            raise InputError(
                f"{name} cannot be set on a {self.env_class.__name__} once it is made; "
                "only its own arguments and scenario settings can"
            )

    def remade(self, name: str, value: Any) -> Any:
        """A new environment, which checks the value."""
        replaced = (
            {*_NETWORK, *Scenario.__dataclass_fields__} if name in _NETWORK and value is not None else ()
        )
        kept = {key: each for key, each in self.given.items() if key not in replaced}
        return self.env_class(**kept | {name: value})


def keeps_arguments(init: _Init) -> _Init:
    """For the `__init__` of a task's environment, so that `set_attr` can change what it takes."""

    @functools.wraps(init)
    def keeping(env: Any, scenario: Any = None, **keywords: Any) -> None:
        before = set(vars(env))
        init(env, scenario, **keywords)
        owner = next(each for each in type(env).__mro__ if vars(each).get("__init__") is keeping)
        env._arguments = Arguments(owner, {"scenario": scenario, **keywords}, frozenset(vars(env)) - before)

    return cast(_Init, keeping)
