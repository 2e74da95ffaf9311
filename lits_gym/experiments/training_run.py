"""A whole run: training on one seed or several, then the comparison with the experts."""

import base64
import dataclasses
import functools
import math
import os
import pickle
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import cloudpickle
import numpy as np

from lits_gym.envs.core.hooks import hooks_in
from lits_gym.envs.core.seeds import training_seed, validation_seed
from lits_gym.envs.core.simultaneous import SimultaneousEnv
from lits_gym.envs.tasks import DEFAULT_TASK, TASKS, Task, find_task
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.errors import InputError, require_count, warn
from lits_gym.experiments.charts import METHODS, draw_curves
from lits_gym.experiments.comparison import Comparison, compare, comparisons_for
from lits_gym.experiments.report import save_tables
from lits_gym.experiments.results import Results, name_of_scenario
from lits_gym.learning import inputs
from lits_gym.learning.recipe import Stage, default_recipe, departures, version_for
from lits_gym.learning.resume import require_agreement
from lits_gym.learning.run_folder import UNTRAINED, Plan, create_run, holds_run, read_checkpoint, read_plan
from lits_gym.learning.settings import (
    Settings,
    network_settings,
    require_known_settings,
    script_defaults,
    settings_from_dict,
    with_defaults,
)
from lits_gym.network.scenario import PRESETS, Scenario, load_scenario, with_settings
from lits_gym.policies.agent_file import FILE_NAME, load_agent
from lits_gym.policies.lookup import SB3_PREFIX
from lits_gym.policies.own_metrics import find_metrics, try_metrics
from lits_gym.policies.player_network import SUFFIX
from lits_gym.policies.warm_up import warm_up
from lits_gym.runtime.host import shell_command, usable_cores
from lits_gym.runtime.jobs import Workers, run_jobs
from lits_gym.runtime.storage import atomic_path, user_path, write_csv

if TYPE_CHECKING:
    from lits_gym.learning.training import Learn

_MOST_CORES = 8  # for one seed; beyond this, waking threads costs more than it saves
# What a seed's job brings home: the best agent or model, and the untrained one
_PRODUCTS = tuple(
    f"{folder}{name}"
    for folder in ("", f"{UNTRAINED}/")
    for name in (f"agent/{FILE_NAME}", "model.zip", *(f"agent/{task}{SUFFIX}" for task in TASKS))
)


class _Fields(NamedTuple):
    folder: Path
    policies: dict[str, str]
    results: Results


class Trained(_Fields):
    """What `train` returns.

    Attributes:
        folder: The run's.
        policies: The best agent of each seed by its label, named as `make_policy` and `compare` take it.
        results: The closing comparison, as `compare` returns it.
        validation_score: What the best agent was chosen by, as a mean over the seeds. Unpacking gives the
            other three alone.
    """

    validation_score: float = math.nan

    def _replace(self, **changes: Any) -> Self:
        score = changes.pop("validation_score", self.validation_score)
        trained = super()._replace(**changes)
        trained.validation_score = score
        return trained


def train(
    learn: "Learn | None" = None,
    *,
    scenario: str | Path | Scenario | Sequence[str | Path | Scenario] | None = None,
    set: Mapping[str, Any] | None = None,
    seeds: Sequence[int] = (),
    out: str | Path | None = None,
    resume: str | Path | None = None,
    device: str = "cpu",
    workers: int | None = None,
    ray: str | None = None,
    **settings: Any,
) -> Trained:
    """Train an agent and compare it with the experts, as `python train/ppo.py` does.

        trained = lits_gym.train(scenario="storm", steps=500_000, ppo={"ent_coef": 0.1})
        print(trained.results)

    Args:
        learn: A function like `learn` in `train/ppo.py`. Default: the task's script, with its `DEFAULTS`.
        scenario: A preset, a TOML file or a `Scenario`, or a list to mix. Default: the task's.
        set: Scenario settings and environment arguments, as in `{"users": 100, "multipliers": "dual"}`.
        seeds: Train once for each of these, in place of `seed`.
        out: A new or empty folder for the run. Default: a new one under runs/.
        resume: A run to carry on. Whatever else is given must agree with it.
        device: The torch device for the networks.
        workers: Cores, or with `seeds` processes. Default: all.
        ray: The address of a running Ray cluster, for the seeds and the comparison.
        **settings: The other flags of `lits train`, such as `task`, `steps` and `seed`. `ppo` and `evolution`
            take dicts, and `metric` and `best_by` also functions.

    Returns:
        The run's `folder`, its `policies`, the closing `results` and the `validation_score`.
    """
    require_known_settings(settings)
    for name in settings.keys() & {"start_from", "imitate"}:
        settings[name] = settings[name] and os.fspath(settings[name])
    if "metric" in settings:
        settings["metric"] = inputs.stored_metrics(settings["metric"])
    if callable(settings.get("best_by")):
        (settings["best_by"],) = inputs.stored_metrics(settings["best_by"])
    sources: Any = scenario if isinstance(scenario, list | tuple) else [scenario] if scenario else []
    if "env" in settings:
        set = {**settings.pop("env"), **(set or {})}
    if resume is not None:
        others = {"scenario": sources, "set": set, "seeds": tuple(seeds), "out": out}
        folder = user_path(resume)
        require_agreement(folder, settings | {name: each for name, each in others.items() if each})
    else:
        changes, arguments = split_settings(find_task(settings.get("task", DEFAULT_TASK)), set)
        defaults = script_defaults(settings.get("task", DEFAULT_TASK)) if learn is None else {}
        chosen = settings_from_dict(with_defaults(defaults, {"env": arguments, **settings}))
        recipe = functools.partial(default_recipe, chosen)
        plan = new_plan("lits_gym.train", chosen, sources, changes, recipe, seeds, learn)
        folder = start_run(plan, None if out is None else user_path(out), device, Workers(workers, ray))
    return finish_run(folder, learn, Workers(workers, ray), device)


def new_plan(
    command: str,
    settings: Settings,
    sources: Sequence[str | Path | Scenario],
    changes: Mapping[str, Any],
    recipe: Callable[[Sequence[Scenario]], Sequence[Stage]],
    seeds: Sequence[int],
    learn: "Learn | None",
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
    stages = tuple(
        dataclasses.replace(
            each,
            env_settings=inputs.stored_arguments(each.task, each.env_settings),
            version=version_for(each, settings),
        )
        for each in recipe(list(scenarios.values()))
    )
    settings = dataclasses.replace(
        settings,
        env=inputs.stored_arguments(settings.task, settings.env),
        start_from=inputs.stored_policy(settings.start_from),
        imitate=inputs.stored_policy(settings.imitate),
        metric=inputs.stored_metrics(settings.metric),
    )
    if settings.best_by and (goal := find_task(settings.task).name) != stages[-1].task:
        raise InputError(
            f"best_by cannot choose here: the last stage validates on {stages[-1].task}, not {goal}"
        )
    learner, script = inputs.describe_learner(learn, settings.task)
    plan = Plan(command, settings, scenarios, stages, chosen, learner, script, scenario_files=files)
    return dataclasses.replace(plan, files=inputs.fingerprints(plan))


def start_run(plan: Plan, out: Path | None, device: str, workers: Workers) -> Path:
    """Make the run's folder, once all is checked that can be."""
    envs = [env for stage in plan.stages for env in stage.make_envs()]
    task, seed, ray = find_task(plan.settings.task), validation_seed(0), workers.ray
    if hooks_in(plan.settings.env) or plan.settings.metric:
        warm_up(task, _cores(workers))
    if hooks_in(plan.settings.env):  # the user's functions are first called in an episode
        for env in envs:
            env.reset(seed=training_seed(np.random.default_rng(0)))
    metrics, arguments = find_metrics(plan.settings.metric, task), plan.settings.env_settings_for(task.name)
    try_metrics(metrics, task, next(iter(plan.scenarios.values())), seed, **arguments)
    if plan.settings.start_from:
        network_settings(plan.settings, start := load_agent(plan.settings.start_from))
        if isinstance(envs[-1], SimultaneousEnv):
            start.network_for(envs[-1])
    from lits_gym.learning.imitation import check_teacher  # torch takes seconds to load
    from lits_gym.learning.training import check_device

    if ray is None or not plan.seeds:  # else the device is the cluster's
        check_device(device)
    if ray is not None and not plan.seeds:
        warn("without seeds, training runs on this machine, and only the comparison on Ray")
    if plan.settings.imitate:
        check_teacher(plan.settings.imitate, plan.stages)
    return create_run(plan, out)


def finish_run(folder: Path, learn: "Learn | None", workers: Workers, device: str) -> Trained:
    """Do whatever is left of the run in `folder`."""
    from lits_gym.learning.training import check_device, run_stages

    plan = read_plan(folder)
    inputs.check_learner(plan, folder, learn)
    inputs.check_files(plan)
    watch = shell_command("tensorboard", "--logdir", folder)
    print(f"The run is in {folder}. Watch it with: {watch}", flush=True)
    for number, stage in enumerate(plan.stages, 1):
        if found := departures(stage, plan.settings, list(plan.scenarios.values())):
            print(
                f"Stage {number} ({plan.method_of(stage)} {stage.task}) trains with {'; '.join(found)}.",
                flush=True,
            )
    warm_up(find_task(plan.settings.task), _cores(workers))
    if plan.seeds:
        runs, validations = _train_seeds(plan, folder, learn, workers, device)
    else:
        check_device(device)
        run_stages(folder, learn, _cores(workers), device)
        runs, validations = {"agent": folder}, [_validation(folder)]
    curves = [each["curve"] for each in validations]
    write_csv(
        folder / "curves.csv",
        [{"run": name, **row} for name, curve in zip(runs, curves, strict=True) for row in curve],
    )
    draw_curves(curves, folder / "curves")
    agents = {label: _policy_in(each) for label, each in runs.items()}
    untrained = {
        label: _policy_in(each / UNTRAINED) for label, each in runs.items() if (each / UNTRAINED).is_dir()
    }
    last = curves[0][-1]["method"] if curves[0] else ""
    is_news = len(find_task(plan.settings.task).algorithms) > 1 or last not in ("", *METHODS)
    notes = [f"The agent was trained by {last.upper()}."] if is_news else []
    inputs.check_files(plan)  # again, as training takes long
    trained = Trained(folder, agents, _closing_comparison(plan, agents, untrained, folder, workers, notes))
    trained.validation_score = float(np.mean(np.array([each["best"] for each in validations], float)))
    return trained


def _cores(workers: Workers) -> int:
    return min(workers.workers or usable_cores(), _MOST_CORES)


def _policy_in(folder: Path) -> str:
    is_agent = (folder / _PRODUCTS[0]).is_file()
    return str(folder.absolute()) if is_agent else f"{SB3_PREFIX}{folder.absolute() / 'model.zip'}"


def _can_play(policy: str, task: Task) -> bool:
    """An agent lacks the scorers of a companion task that was turned off, or of a stage yet to come."""
    if policy.startswith(SB3_PREFIX) or task.layout is None:
        return True
    return len(load_agent(policy).scorers_for(task.trained_turns, task.layout)) == len(task.trained_turns)


def _closing_comparison(
    plan: Plan,
    agents: Mapping[str, str],
    untrained: Mapping[str, str],
    folder: Path,
    workers: Workers,
    notes: Sequence[str],
) -> Results:
    settings, task = plan.settings, find_task(plan.settings.task)
    if not settings.episodes:
        return Results([])
    untrained = {label: each for label, each in untrained.items() if _can_play(each, task)}
    policies: dict[str, Any] = dict(agents)  # each seed keeps a row in the data, and tables show them as one
    for label, seeds in ("agent", agents), (UNTRAINED, untrained):
        policies |= {label: dict(seeds) if plan.seeds else seeds["agent"]} if seeds else {}
    policies |= {name: name for name in (task.expert, *task.baselines)}
    arguments = settings.env_settings_for(task.name)
    tables = [
        compare(comparison, workers, folder / "jobs")
        for name, scenario in plan.scenarios.items()
        for comparison in comparisons_for(
            Comparison(
                task.name,
                name,
                scenario,
                policies,
                settings.episodes,
                env_settings=arguments,
                unprinted=list(agents) if plan.seeds else (),
                notes=notes,
                metrics=find_metrics(settings.metric, task),
            )
        )
        if comparison.task == task.name
        or all(_can_play(each, find_task(comparison.task)) for each in agents.values())
    ]
    save_tables(tables, folder)
    return Results(tables)


def _validation(folder: Path) -> dict[str, Any]:
    """The learning curve, and the best agent's score."""
    checkpoint = read_checkpoint(folder)
    return {"curve": checkpoint.curve if checkpoint else [], "best": checkpoint and checkpoint.best}


def _train_seeds(
    plan: Plan, folder: Path, learn: "Learn | None", workers: Workers, device: str
) -> tuple[dict[str, Path], list[Any]]:
    """Each seed's folder by its label, and its `_validation`."""
    folders = {seed: folder.resolve() / f"seed-{seed}" for seed in plan.seeds}
    # By value, since a worker on another machine cannot import the user's script.
    learner = base64.b64encode(cloudpickle.dumps(learn)).decode() if plan.learner and learn else None
    jobs = []
    for seed, each in folders.items():
        single = dataclasses.replace(plan, settings=dataclasses.replace(plan.settings, seed=seed), seeds=())
        jobs.append({"plan": single.as_dict(), "folder": str(each), "device": device, "learner": learner})
    results = run_jobs(train_job, jobs, workers=workers, store=folder / "jobs", description="training seeds")
    for each, result in zip(folders.values(), results, strict=True):  # a cluster's disk may not be ours
        for name in result.keys() & _PRODUCTS:
            with atomic_path(each / name) as scratch:
                scratch.write_bytes(base64.b64decode(result[name]))
    return {f"seed {seed}": each for seed, each in folders.items()}, results


def train_job(plan: dict[str, Any], folder: str, device: str, learner: str | None) -> dict[str, Any]:
    from lits_gym.learning.training import run_stages

    path = Path(folder)
    if not holds_run(path):
        create_run(Plan.from_dict(plan), path)
    run_stages(path, pickle.loads(base64.b64decode(learner)) if learner else None, 1, device, quiet=True)
    files = {
        name: base64.b64encode((path / name).read_bytes()).decode()
        for name in _PRODUCTS
        if (path / name).exists()
    }
    return files | _validation(path)
