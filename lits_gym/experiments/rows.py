"""The rows of a table: each one's label, and its policy or that of each training seed."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from types import MethodType
from typing import Any

from lits_gym.errors import InputError
from lits_gym.policies.lookup import as_policy, built_in_names, by_seed, canonical_name
from lits_gym.policies.own_solver import SolverFunction, solver_name
from lits_gym.policies.policy import Policy
from lits_gym.policies.rematch import RematchPolicy

Entrant = str | os.PathLike[str] | Policy | SolverFunction
"""A policy's name or path, the policy itself, or a solver."""
Seeds = Sequence[Entrant] | Mapping[str, Entrant]
"""The policies that one method gave from several training seeds."""
Entrants = Sequence[Entrant] | Mapping[str, Entrant | Seeds]


class Rows(dict[str, Any]):
    """By label, what was given for each row. No two rows share a label."""

    @classmethod
    def of(cls, policies: Entrants) -> "Rows":
        rows = cls()
        if isinstance(policies, Mapping):
            for label, each in policies.items():
                rows.add(str(label), each if _is_several(each) else _checked(each, str(label)))
        else:
            for each in policies:
                rows.add_unlabelled(each)
        return rows

    def add(self, label: str, policy: object) -> None:
        if not _is_same(self.setdefault(label, policy), policy):
            raise InputError(f"two policies in the table would be labelled {label!r}; choose another label")

    def add_unlabelled(self, policy: Entrant) -> None:
        if isinstance(policy, str | os.PathLike):
            self.add(name := canonical_name(policy), name)
        elif self.label_of(policy) is None:
            stem = str(policy.name) if isinstance(policy, RematchPolicy) else solver_name(policy)
            labels = itertools.chain([stem], (f"{stem} ({number})" for number in itertools.count(2)))
            label = next(each for each in labels if each not in self and each not in built_in_names())
            self[label] = _checked(policy, label)

    def label_of(self, policy: Entrant) -> str | None:
        wanted = canonical_name(policy) if isinstance(policy, str | os.PathLike) else policy
        return next((label for label, each in self.items() if _is_same(each, wanted)), None)

    def find(self, given: Entrant) -> str | None:
        """The row that has this label, or else this policy."""
        return given if isinstance(given, str) and given in self else self.label_of(given)

    def seeds(self) -> dict[str, dict[str, str | Policy]]:
        """For each row, its one policy or that of each training seed, by their labels."""
        named, seeds = Rows(self), dict[str, dict[str, str | Policy]]()
        for label, entry in self.items():
            seeds[label] = {}
            for own, each in _members(label, entry):
                if own != label:
                    own = self.label_of(each) or own
                    named.add(own, each)
                seeds[label][own] = each
        return seeds


def _is_several(entry: object) -> bool:
    return isinstance(entry, list | tuple | Mapping) and not hasattr(entry, "act")


def _members(label: str, entry: Any) -> Iterator[tuple[str, str | Policy]]:
    """A row's policies, each with a label."""
    if not _is_several(entry):
        for seed, each in by_seed(entry).items():
            yield (
                (label if not seed else each if label == entry else f"{label} {seed}"),
                _checked(each, label),
            )
        return
    if not entry:
        raise InputError(f"policy {label}: has no seeds")
    names = entry if isinstance(entry, Mapping) else range(1, len(entry) + 1)
    for name, each in zip(names, entry.values() if isinstance(entry, Mapping) else entry, strict=True):
        yield from _members(f"{label} {name}", each)


def _checked(policy: Any, label: str) -> str | Policy:
    if isinstance(policy, str | os.PathLike):
        return canonical_name(policy)
    as_policy(policy, label)  # rows are found by the very object that was given, so that one is kept
    return policy


def _is_same(first: object, second: object) -> bool:
    return first is second or (isinstance(first, str | MethodType) and first == second)
