"""The arguments of the environment that a policy plays."""

from collections.abc import Mapping
from typing import Any

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.observe.shortlist import DEFAULT_SHORTLIST
from lits_gym.envs.tasks import Task
from lits_gym.errors import InputError
from lits_gym.policies.agent import Agent
from lits_gym.policies.policy import Policy

_BY_ATTRIBUTE = {"shortlist": "shortlist", "actions": "action_form"}


def arguments_for(policy: Policy, task: Task, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings, and where they are silent, what the policy asks for or has learned with.

    A policy that can read only one observation gets that one, whatever the settings say.
    """
    asked = {name: getattr(policy, own) for name, own in _BY_ATTRIBUTE.items() if hasattr(policy, own)}
    asked |= policy.env_defaults(task) if isinstance(policy, Policy) else {}
    asked |= policy.lengths_on(task, settings) if isinstance(policy, Agent) else {}
    if "observation" in settings and (
        isinstance(policy, Agent) or getattr(policy, "ignores_observations", False)
    ):
        asked["observation"] = "features"  # the baselines are at full strength only with all of their moves
    taken = task.env_arguments()
    asked = {name: each for name, each in asked.items() if name in taken}
    if "observation" in asked:
        settings = {**settings, "observation": asked["observation"]}
    if (form := asked.pop("actions", None)) is not None:
        if settings.get("actions", form) != form:
            raise InputError(f"the policy plays with actions={form}, not {settings['actions']}")
        asked["actions"] = form
    # A model knows only its number of actions. If that is the full list's, it learned on the full list.
    if hasattr(policy, "network") and asked.get("shortlist") not in (None, DEFAULT_SHORTLIST):
        whole = task.make_env(**{**settings, "shortlist": None})
        asked |= {"shortlist": None} if asked["shortlist"] in (whole.actions, whole.source.actions) else {}
    return asked | dict(settings)


def require_playable(policy: Policy, task: Task, settings: Mapping[str, Any]) -> None:
    """Refuse, without playing an episode, settings that the policy cannot play."""
    arguments = arguments_for(policy, task, settings)
    if hasattr(policy, "require_fit"):  # a model, whose spaces are fixed
        policy.require_fit(task.make_env(**arguments))


def env_for(policy: Policy, task: Task, **settings: Any) -> MatchingEnv:
    """The bare environment."""
    return task.make_env(**arguments_for(policy, task, settings))
