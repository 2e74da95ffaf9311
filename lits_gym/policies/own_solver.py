"""A user's function from an `Instance` to an `Allocation`, as a `Solver` like the built-in ones."""

import copy
import functools
import inspect
from collections.abc import Callable, Sized
from inspect import Parameter
from typing import Any

import numpy as np

from lits_gym.errors import InputError
from lits_gym.experts.solvers import Solver
from lits_gym.network.allocation import Allocation, Link, plain_allocation
from lits_gym.network.instance import Instance
from lits_gym.network.scoring import repairable_score
from lits_gym.runtime.references import call_own, name_of
from lits_gym.runtime.storage import naming

SolverFunction = Callable[..., Allocation]
"""`solver(instance)`, which may also take `rng` and `links`."""
_OFFERED = ("rng", "links")
_VARIABLE = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


class OwnSolver(Solver):
    """Its answers are checked. They may overload cells, which whoever asks then repairs as an episode's."""

    plays_smpc = False

    def __init__(self, function: SolverFunction, name: str) -> None:
        self.function, self.name = function, name
        with naming(f"solver {name}"):
            self._takes = _offers_taken(function)

    def connect(self, instance: Instance, rng: np.random.Generator) -> tuple[Link, ...]:
        return self._checked(instance, Allocation(links=self._call(instance, rng).links)).links

    def associate(self, instance: Instance, links: tuple[Link, ...], rng: np.random.Generator) -> Allocation:
        answer = self._call(instance, rng, links)
        if answer.links and not _are_alike(answer.links, links):
            raise InputError(
                f"solver {self.name} changed the links, which the association task holds fixed: "
                "take them as the parameter links, or use the joint task"
            )
        return self._checked(instance, Allocation(answer.users, links))

    def solve_jointly(self, instance: Instance, rng: np.random.Generator) -> Allocation:
        return self._checked(instance, self._call(instance, rng))

    def _call(
        self, instance: Instance, rng: np.random.Generator, links: tuple[Link, ...] | None = None
    ) -> Allocation:
        """The function's answer, in plain numbers and in order. It works on a copy of the instance."""
        offers, arguments, keywords = {"rng": rng, "links": links}, [], {}
        for offer, parameter in self._takes.items():
            if offers[offer] is None:
                if parameter.default is Parameter.empty:
                    raise InputError(f"solver {self.name} needs links, which only the association task gives")
            elif parameter.kind is Parameter.POSITIONAL_ONLY:
                arguments.append(offers[offer])
            else:
                keywords[parameter.name] = offers[offer]
        call = functools.partial(self.function, copy.deepcopy(instance), *arguments, **keywords)
        vars(call)["__name__"] = self.name
        renamed = (
            f"; {each.name} was given {offer}" for offer, each in self._takes.items() if each.name != offer
        )
        answer = call_own("solver", call, advice="".join(renamed))
        if not isinstance(answer, Allocation):
            raise InputError(f"solver {self.name} must return an Allocation, not {type(answer).__name__}")
        with naming(f"solver {self.name}"):
            if not all(isinstance(each, Sized) for each in (answer.users, answer.links)):
                raise InputError("an Allocation's users and links must be tuples, lists or arrays")
            plain = plain_allocation(answer, instance)
        return Allocation(tuple(sorted(plain.users)), tuple(sorted(plain.links)))

    def _checked(self, instance: Instance, answer: Allocation) -> Allocation:
        repairable_score(instance, answer, f"solver {self.name}")
        return answer


def solver_name(function: object) -> str:
    """What a table calls a function that was given no label."""
    name = name_of(function.func if isinstance(function, functools.partial) else function)
    return "solver" if name == "<lambda>" else name


def takes_an_instance(function: Callable[..., Any]) -> bool:
    """Whether it needs an argument. Else it may be what makes a policy or a solver."""
    return any(
        each.default is Parameter.empty and each.kind is not Parameter.VAR_KEYWORD
        for each in _parameters(function)
    )


def _parameters(function: Callable[..., Any]) -> list[Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except ValueError:  # one that was written in C
        return [Parameter("instance", Parameter.POSITIONAL_ONLY)]


def _offers_taken(function: SolverFunction) -> dict[str, Parameter]:
    """The parameters for `rng` and `links`: those of these names, and else the next without a default."""
    if not (parameters := _parameters(function)):
        raise InputError("must take an instance")
    others = [each for each in parameters[1:] if each.kind not in _VARIABLE]
    unnamed = [offer for offer in _OFFERED if all(each.name != offer for each in others)]
    taken = {}
    for each in others:
        if each.name in _OFFERED:
            taken[each.name] = each
        elif each.default is Parameter.empty:
            if not unnamed:
                raise InputError(f"gets only an instance, rng and links, so give {each.name} a default")
            taken[unnamed.pop(0)] = each
    return taken


def _are_alike(links: tuple[Link, ...], given: tuple[Link, ...]) -> bool:
    """But for rounding, as on the way through another program."""
    return len(links) == len(given) and np.allclose(links, sorted(given), rtol=1e-6, atol=0.0)
