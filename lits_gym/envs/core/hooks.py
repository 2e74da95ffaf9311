"""The functions that a user may hand to an environment, and the checks of what they return."""

import copy
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lits_gym.errors import InputError
from lits_gym.network.allocation import Allocation, plain_allocation
from lits_gym.network.instance import Instance
from lits_gym.network.scoring import repairable_score
from lits_gym.runtime.references import call_own, is_reference

Channels = Callable[[Instance, np.random.Generator], Instance]
FirstAllocation = Callable[[Instance, np.random.Generator], Allocation]
_SIZES = (
    "cells",
    "users",
    "access_subchannels",
    "terminals",
    "satellites",
    "backhaul_subchannels",
    "max_links",
)


def hooks_in(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that are the user's own code: a function, or one named as file.py:function."""
    return {
        name: each
        for name, each in settings.items()
        if callable(each) or (isinstance(each, str) and is_reference(each))
    }


def with_channels(channels: Channels | None, drawn: Instance, rng: np.random.Generator) -> Instance:
    """The instance under the user's channel model, if there is one. The model works on a copy."""
    if channels is None:
        return drawn
    changed = call_own("channels", channels, copy.deepcopy(drawn), rng)
    if not isinstance(changed, Instance):
        raise InputError(
            f"channels must return an Instance, as dataclasses.replace does, not {changed!r:.60}"
        )
    for name in _SIZES:
        if getattr(changed, name) != getattr(drawn, name):
            raise InputError(f"channels changed the instance's {name}; set that in the scenario")
    # The constructor checks what was changed in place. The copy spares any arrays that the user keeps.
    return dataclasses.replace(copy.deepcopy(changed), check_units=False)


def first_allocation(start: FirstAllocation, instance: Instance, rng: np.random.Generator) -> Allocation:
    """The user's, in plain numbers. It may overload cells, as any state of an episode may."""
    given = call_own("start", start, copy.deepcopy(instance), rng)
    if not isinstance(given, Allocation):
        raise InputError(f"start must return an Allocation, not {given!r:.60}")
    repairable_score(instance, given, "the allocation from start")
    return plain_allocation(given, instance)
