"""A whole run: training on one seed or several, then the comparison with the experts."""

import base64
import dataclasses
import os
import pickle
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from lits_gym.envs.tasks import DEFAULT_TASK, find_task
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.errors import warn
from lits_gym.experiments.charts import draw_curves
from lits_gym.experiments.comparison import Comparison, comparisons_for
from lits_gym.experiments.destination import Destination, new_folder
from lits_gym.experiments.equal_time import with_equal_time_anneal
from lits_gym.experiments.measuring import compare
from lits_gym.experiments.outputs import save_tables
from lits_gym.experiments.results import Results
from lits_gym.experiments.training_plan import check_plan, new_plan
from lits_gym.learning import inputs
from lits_gym.learning.episodes import departures
from lits_gym.learning.resume import require_agreement
from lits_gym.learning.run_folder import (
    CHECKPOINT,
    UNTRAINED,
    Plan,
    create_run,
    holds_run,
    read_plan,
)
from lits_gym.learning.script import Learn, check_learner, shipped_script
from lits_gym.learning.settings import settings_from_dict
from lits_gym.network.scenario import Scenario
from lits_gym.policies.agent_file import FILE_NAME, load_agent
from lits_gym.policies.lookup import SB3_PREFIX
from lits_gym.policies.own_metrics import find_metrics
from lits_gym.policies.player_network import SUFFIX
from lits_gym.runtime.host import shell_command, usable_cores
from lits_gym.runtime.jobs import Workers, run_jobs
from lits_gym.runtime.references import reference_to
from lits_gym.runtime.storage import atomic_path, user_path, write_csv

_MOST_CORES = 8  # for one seed; beyond this, waking threads costs more than it saves
_ONE_AT_A_TIME = threading.RLock()  # Stable-Baselines3 draws from the whole process's generators


class Trained(NamedTuple):
    """What `train` returns.

    Attributes:
        folder: The run's.
        policies: The best agent of each seed by its label, named as `make_policy` and `compare` take it.
        results: The closing comparison, as `compare` returns it.
        validation_score: What the best agent was chosen by, as a mean over the seeds.
    """

    folder: Path
    policies: dict[str, str]
    results: Results
    validation_score: float


def train(
    learn: Learn | None = None,
    *,
    scenario: str | Path | Scenario | Sequence[str | Path | Scenario] | None = None,
    set: Mapping[str, Any] | None = None,
    seeds: Sequence[int] = (),
    out: str | Path | None = None,
    resume: str | Path | None = None,
    device: str = "cpu",
    workers: int | None = None,
    ray: str | None = None,
    command: str = "lits_gym.train",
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
        command: What the run and its agent record as their origin.
        **settings: The other flags of `lits train`, such as `task`, `steps` and `seed`. `ppo` takes a dict,
            and `metric` and `best_by` also functions.

    Returns:
        The run's `folder`, its `policies`, the closing `results` and the `validation_score`.
    """
    from lits_gym.learning.training import check_device  # torch takes seconds to load

    settings, pool = _as_flags_have_them(settings), Workers(workers, ray)
    sources: Any = scenario if isinstance(scenario, list | tuple) else [scenario] if scenario else []
    set = {**settings.pop("env"), **(set or {})} if "env" in settings else set
    if ray is None or not seeds:  # else the device is the cluster's
        check_device(device)
    with _ONE_AT_A_TIME:
        if resume is None:
            task = find_task(settings.get("task", DEFAULT_TASK))
            changes, arguments = split_settings(task, set)
            defaults = {} if learn else shipped_script(task.name).defaults
            chosen = settings_from_dict(defaults, {"env": arguments}, settings)
            plan = new_plan(command, chosen, sources, changes, seeds, learn)
            check_plan(plan)
            if ray is not None and not plan.seeds:
                warn("without seeds, training runs on this machine, and only the comparison on Ray")
            folder = new_folder(task.name) if out is None else Destination(out, "train", ()).folder
            create_run(plan, folder)
        else:
            plan = read_plan(folder := user_path(resume))
            others = {"scenario": sources, "set": set, "seeds": tuple(seeds), "out": out}
            require_agreement(plan, folder, settings | {name: each for name, each in others.items() if each})
            check_learner(plan, folder, learn)
            inputs.check_files(plan)
        if (task := find_task(plan.settings.task)).is_own and not task.source:
            pool = Workers(1)  # no other process can load it
        try:
            runs = _learn(plan, folder, learn, pool, device)
            inputs.check_files(plan)  # again, as training takes long
            return _close(plan, folder, runs, pool)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"Carry on with {shell_command('--resume', folder)}") from None


def _as_flags_have_them(given: Mapping[str, Any]) -> dict[str, Any]:
    """Paths and functions as text."""
    settings = dict(given)
    if callable(settings.get("imitate")):
        settings["imitate"] = reference_to("teacher", settings["imitate"])
    for name in settings.keys() & {"start_from", "imitate"}:
        settings[name] = settings[name] and os.fspath(settings[name])
    if "metric" in settings:
        settings["metric"] = inputs.stored_metrics(settings["metric"])
    if callable(settings.get("best_by")):
        (settings["best_by"],) = inputs.stored_metrics(settings["best_by"])
    return settings


def _cores(workers: Workers) -> int:
    return min(workers.workers or usable_cores(), _MOST_CORES)


class _Seed(NamedTuple):
    folder: Path
    curve: list[dict[str, Any]]
    best: float | None


def _learn(plan: Plan, folder: Path, learn: Learn | None, workers: Workers, device: str) -> dict[str, _Seed]:
    """Do whatever is left of the training. Returns the seeds by their labels."""
    from lits_gym.learning.training import train_seed

    watch = shell_command("tensorboard", "--logdir", folder)
    print(f"The run is in {folder}. Watch it with: {watch}", flush=True)
    if plan.settings.steps and (found := departures(plan.settings, list(plan.scenarios.values()))):
        print(f"It trains with {'; '.join(found)}.", flush=True)
    find_task(plan.settings.task).make_env().reset(seed=0)  # compiles, or each seed's worker would
    if not plan.seeds:
        at = train_seed(
            plan, folder, learn or shipped_script(plan.settings.task).learn, _cores(workers), device
        )
        return {"agent": _Seed(folder, at.curve, at.best)}
    folders = {seed: folder.resolve() / f"seed-{seed}" for seed in plan.seeds}
    # By value, since a worker on another machine cannot import the user's script.
    learner = base64.b64encode(cloudpickle.dumps(learn)).decode() if plan.learner and learn else None
    jobs = []
    for seed, each in folders.items():
        single = dataclasses.replace(plan, settings=dataclasses.replace(plan.settings, seed=seed), seeds=())
        jobs.append({"plan": single.as_dict(), "folder": str(each), "device": device, "learner": learner})
    results = run_jobs(train_job, jobs, workers=workers, description="training seeds")
    seeds = {}
    for (seed, each), (files, curve, best) in zip(folders.items(), results, strict=True):
        for name, data in files.items():  # a cluster's disk may not be ours
            if _encoded(each / name) != data:
                with atomic_path(each / name) as scratch:
                    scratch.write_bytes(base64.b64decode(data))
        seeds[f"seed {seed}"] = _Seed(each, curve, best)
    return seeds


def _encoded(path: Path) -> str | None:
    return base64.b64encode(path.read_bytes()).decode() if path.exists() else None


def train_job(plan: dict[str, Any], folder: str, device: str, learner: str | None) -> tuple[Any, ...]:
    from lits_gym.learning.training import train_seed

    path, own = Path(folder), Plan.from_dict(plan)
    if not holds_run(path):
        create_run(own, path)
    learn = pickle.loads(base64.b64decode(learner)) if learner else shipped_script(own.settings.task).learn
    at = train_seed(own, path, learn, 1, device, quiet=True)
    # It brings home the best agent or model, the untrained one, and last the record of it all.
    kept = f"agent/{FILE_NAME}", "model.zip", f"agent/{find_task(own.settings.task).name}{SUFFIX}"
    names = *kept, *(f"{UNTRAINED}/{each}" for each in kept), "run.json", CHECKPOINT
    return {name: data for name in names if (data := _encoded(path / name))}, at.curve, at.best


def _close(plan: Plan, folder: Path, runs: Mapping[str, _Seed], workers: Workers) -> Trained:
    """Write the learning curves and the closing comparison."""
    rows = [{"run": label, **row} for label, each in runs.items() for row in each.curve]
    with Destination(folder, "train", (), series="").writing() as files:
        write_csv(files / "curves.csv", rows)
        draw_curves([each.curve for each in runs.values()], files / "curves")
    agents = {label: _policy_in(each.folder) for label, each in runs.items()}
    untrained = {
        label: _policy_in(each.folder / UNTRAINED)
        for label, each in runs.items()
        if (each.folder / UNTRAINED).is_dir()
    }
    # An agent's origin has its method, and a model's has not.
    is_model = any(each.startswith(SB3_PREFIX) for each in agents.values())
    notes = (
        [f"agent was trained by {rows[-1]['method']}."] if is_model and rows[-1]["method"] != "PPO" else []
    )
    comparisons = _comparisons(plan, agents, untrained, notes) if plan.settings.episodes else []
    if tables := [compare(each, workers, folder / "jobs") for each in comparisons]:
        with Destination(folder, "train", (), series="").writing() as files:
            save_tables(tables, files)
    score = np.mean(np.array([each.best for each in runs.values()], float))
    return Trained(folder, agents, Results(tables), float(score))


def _policy_in(folder: Path) -> str:
    is_agent = (folder / "agent" / FILE_NAME).is_file()
    return str(folder.absolute()) if is_agent else f"{SB3_PREFIX}{folder.absolute() / 'model.zip'}"


def _comparisons(
    plan: Plan, agents: Mapping[str, str], untrained: Mapping[str, str], notes: Sequence[str]
) -> list[Comparison]:
    settings, task = plan.settings, find_task(plan.settings.task)
    # A run that an earlier release began on another task has an untrained agent for that one alone.
    untrained = {
        label: each
        for label, each in untrained.items()
        if each.startswith(SB3_PREFIX) or load_agent(each).can_play(task)
    }
    policies: dict[str, Any] = dict(agents)  # each seed keeps a row in the data, and tables show them as one
    for label, seeds in ("agent", agents), (UNTRAINED, untrained):
        policies |= {label: dict(seeds) if plan.seeds else seeds["agent"]} if seeds else {}
    policies |= {name: name for name in (task.baselines.expert, *task.baselines.others)}
    planned = (
        Comparison(
            task.name,
            name,
            scenario,
            policies,
            settings.episodes,
            env_settings=settings.env_settings_for(task.name),
            unprinted=list(agents) if plan.seeds else (),
            notes=notes,
            metrics=find_metrics(settings.metric, task),
        )
        for name, scenario in plan.scenarios.items()
    )
    return [table for each in planned for table in comparisons_for(with_equal_time_anneal(each))]
