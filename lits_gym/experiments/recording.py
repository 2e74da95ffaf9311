"""A policy's episodes as a Minari data set.

A solver gets `overload="priced"`, as the way to its answer may lead through overload. Experts play the full
list. In a pass they steer by ordinary moves under the environment's power control, so they may do a
little worse than in a comparison.
"""

import dataclasses
import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import gymnasium
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer
from minari.dataset.minari_dataset import parse_dataset_id
from minari.namespace import create_namespace, list_local_namespaces
from minari.storage import get_dataset_path

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.seeds import training_seed
from lits_gym.envs.tasks import Task
from lits_gym.errors import InputError, require_count, warn
from lits_gym.learning.inputs import stored_arguments
from lits_gym.network.scenario import Scenario, scenario_to_dict
from lits_gym.policies.env_arguments import arguments_for
from lits_gym.policies.experts import SolverPolicy
from lits_gym.policies.lookup import make_policy
from lits_gym.policies.policy import Policy, episode
from lits_gym.policies.rematch import RematchPolicy
from lits_gym.runtime.progress import Progress

_ROOT = "MINARI_DATASETS_PATH"


def record(
    name: str,
    task: Task,
    scenario: Scenario,
    settings: Mapping[str, Any],
    *,
    episodes: int,
    seed: int,
    dataset: str,
    root: Path | None,
) -> tuple[Path, int]:
    """Write the data set whole or not at all. Returns its folder, and its number of steps."""
    episodes = require_count("episodes", episodes, 1)
    rng = np.random.default_rng(require_count("seed", seed, 0))
    namespace, policy = _namespace_of(dataset), make_policy(name, task.name)
    arguments = arguments_for(policy, task, {"scenario": scenario, **settings})
    if (shown := settings.get("observation")) and str(shown).lower() != str(arguments["observation"]).lower():
        if not getattr(policy, "ignores_observations", False):
            raise InputError(f"{name} plays with observation={arguments['observation']}, not {shown}")
        arguments["observation"] = shown
    if isinstance(rematcher := getattr(policy, "rematcher", policy), RematchPolicy):
        rematcher.installs, arguments["shortlist"] = False, None  # so that its actions say all
        if settings.get("shortlist") is not None:
            raise InputError(f"{name} plays the full list of actions, and takes no shortlist")
    if (
        isinstance(policy, SolverPolicy)
        and task.has_users
        and str(settings.get("overload")).lower() == "masked"
    ):
        warn(f"where overload is masked {name} jumps to its answer, so its actions may not repeat an episode")
    arguments = stored_arguments(
        task.name, {**task.settings, **arguments, "scenario": scenario_to_dict(scenario)}
    )
    env, seeds = task.make_env(**arguments), [training_seed(rng) for _ in range(episodes)]
    spec = gymnasium.spec(task.env.id)
    env.spec = dataclasses.replace(spec, kwargs=spec.kwargs | arguments)
    with _datasets_in(root):
        if (folder := Path(get_dataset_path(dataset))).exists():
            raise InputError(
                f"{folder}: exists, and a data set is never overwritten; choose another --dataset"
            )
        with tempfile.TemporaryDirectory(prefix=".", dir=get_dataset_path()) as scratch:
            with _datasets_in(Path(scratch)), Progress("recording", episodes) as progress:
                written = _new_dataset(dataset, env.spec, name)
                for each in seeds:
                    written.update_dataset_from_buffer([_episode(env, policy, each)])
                    progress.advance()
                steps = int(written.total_steps)
            if namespace and namespace not in list_local_namespaces():
                create_namespace(namespace)
            Path(scratch, dataset).rename(folder)
    return folder, steps


def _namespace_of(dataset: str) -> str | None:
    try:
        namespace, _, version = parse_dataset_id(dataset)
    except (ValueError, TypeError):
        version = None
    if version is None or "//" in dataset:
        raise InputError(
            f"a data set's id is NAME-vN or FOLDER/NAME-vN, as in lits/ppo-v0, not {dataset!r:.60}"
        )
    return namespace


@contextmanager
def _datasets_in(root: Path | None) -> Iterator[None]:
    """Minari takes its folder only from the process's environment."""
    before = os.environ.get(_ROOT)
    if root is not None:
        os.environ[_ROOT] = str(root.absolute())
    try:
        yield
    finally:
        os.environ.pop(_ROOT, None)
        os.environ.update({} if before is None else {_ROOT: before})


def _new_dataset(dataset: str, spec: gymnasium.envs.registration.EnvSpec, policy: str) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "`.*` is set to None")  # an author, an address and the like
        return minari.create_dataset_from_buffers(
            dataset,
            [],
            env=spec,
            algorithm_name=policy,
            description=f"{policy} on {spec.id}. Any masks are in infos['action_mask'].",
            requirements=["lits-gym"],
        )


def _episode(env: MatchingEnv, policy: Policy, seed: int) -> EpisodeBuffer:
    observations, rewards, terminations, truncations, infos, actions = zip(
        *episode(env, policy, seed), strict=True
    )
    columns: dict[str, Any] = {
        "observations": np.array(observations),
        "actions": np.array([env.checked_action(each) for each in actions[1:]]),
        "rewards": list(rewards[1:]),
        "terminations": np.array(terminations[1:]),
        "truncations": np.array(truncations[1:]),
    }
    return EpisodeBuffer(seed=seed, infos=_columns(infos), **columns)


def _columns(infos: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The keys that every step has: Minari takes no others."""
    shared = {key: [info[key] for info in infos] for key in infos[0] if all(key in info for info in infos)}
    return {
        key: _columns(each) if isinstance(each[0], dict) else np.array(each) for key, each in shared.items()
    }
