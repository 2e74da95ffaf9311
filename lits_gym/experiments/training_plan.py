"""A new run's plan, and all that can be checked before it takes a folder."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.envs.core.hooks import hooks_in
from lits_gym.envs.core.seeds import training_seed, validation_seed
from lits_gym.envs.core.simultaneous import SimultaneousEnv
from lits_gym.envs.tasks import find_task
from lits_gym.errors import InputError, require_count, warn
from lits_gym.experiments.results import name_of_scenario
from lits_gym.learning import inputs
from lits_gym.learning.episodes import learning_episodes
from lits_gym.learning.run_folder import Plan
from lits_gym.learning.script import Learn, describe_learner
from lits_gym.learning.settings import Settings, network_settings
from lits_gym.network.scenario import PRESETS, Scenario, load_scenario, with_settings
from lits_gym.policies.agent import Agent
from lits_gym.policies.agent_file import load_agent
from lits_gym.policies.own_metrics import find_metrics, try_metrics
from lits_gym.runtime.storage import user_path


def new_plan(
    command: str,
    settings: Settings,
    sources: Sequence[str | Path | Scenario],
    changes: Mapping[str, Any],
    seeds: Sequence[int],
    learn: Learn | None,
) -> Plan:
    """A plan for these scenarios with these changes, which holds in any working folder."""
    chosen = tuple(require_count("each of the seeds", each, 0) for each in seeds)
    if len({*chosen}) < len(chosen):
        raise InputError(f"seeds must be different whole numbers from 0, not {chosen}")
    if chosen and settings.seed:
        warn("seed has no effect beside seeds")
    named = {name_of_scenario(each, changes): each for each in sources or [find_task(settings.task).scenario]}
    scenarios = {name: with_settings(load_scenario(each), changes) for name, each in named.items()}
    files = {
        name: str(user_path(each).resolve())
        for name, each in named.items()
        if isinstance(each, os.PathLike) or (isinstance(each, str) and each.strip().lower() not in PRESETS)
    }
    settings = dataclasses.replace(
        settings,
        task=find_task(settings.task).source or settings.task,
        env=inputs.stored_arguments(settings.task, settings.env),
        start_from=inputs.stored_policy(settings.start_from),
        imitate=inputs.stored_policy(settings.imitate),
        metric=inputs.stored_metrics(settings.metric),
        **network_settings(settings, load_agent(settings.start_from) if settings.start_from else Agent({})),  # type: ignore[arg-type]
    )
    learner, script = describe_learner(learn, settings.task)
    plan = Plan(command, settings, scenarios, chosen, learner, script, scenario_files=files)
    return dataclasses.replace(plan, files=inputs.fingerprints(plan))


def check_plan(plan: Plan) -> None:
    from lits_gym.learning.imitation import check_teacher  # torch takes seconds to load

    settings, task, scenarios = plan.settings, find_task(plan.settings.task), list(plan.scenarios.values())
    own = learning_episodes(settings, scenarios)
    envs = own.make_envs()
    for objective in settings.other_objectives:
        own.under(objective).make_envs()
    if task.is_own or hooks_in(settings.env):  # the user's functions are first called in an episode
        for env in envs:
            env.reset(seed=training_seed(np.random.default_rng(0)))
    metrics, arguments = find_metrics(settings.metric, task), settings.env_settings_for(task.name)
    try_metrics(metrics, task, scenarios[0], validation_seed(0), **arguments)
    if settings.start_from and isinstance(envs[0], SimultaneousEnv):
        load_agent(settings.start_from).network_for(envs[0])
    if settings.imitate:
        check_teacher(settings.imitate, task)
