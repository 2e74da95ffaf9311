"""Telling a policy from an earlier one of the same name."""

import hashlib
import io
import pickle

from lits_gym.policies.agent import Agent
from lits_gym.policies.lookup import canonical_name, is_built_in, make_policy
from lits_gym.policies.policy import Policy
from lits_gym.runtime.jobs import unknown_version
from lits_gym.runtime.references import is_reference


def policy_version(name: str, policy: Policy | None = None) -> str:
    """What a job must include, so that its kept result is not reused for another policy of this name.

    A user's own code can read its weights from anywhere, so its jobs are never reused.
    """
    version = known_version(name, policy or make_policy(name))
    return unknown_version() if version is None else version


def known_version(name: str, policy: Policy) -> str | None:
    """A hash of all that a newly loaded agent holds. Other built-in policies are the package's own code."""
    if type(policy) is Agent and not is_reference(name):
        pickler = pickle.Pickler(state := io.BytesIO())
        pickler.fast = True  # the bytes then depend on values alone, not on which objects are shared
        pickler.dump(policy)
        return hashlib.sha256(state.getvalue()).hexdigest()[:16]
    return "built-in" if is_built_in(canonical_name(name)) else None
