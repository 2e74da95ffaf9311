"""`lits_gym.compare`, and the tables that it returns."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from lits_gym.envs.tasks import DEFAULT_TASK, find_task
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.errors import InputError, as_list, require_flag, warn
from lits_gym.experiments import measuring
from lits_gym.experiments.comparison import Comparison, comparisons_for
from lits_gym.experiments.destination import Destination
from lits_gym.experiments.equal_time import with_equal_time_anneal
from lits_gym.experiments.report import as_json, as_markdown, as_text
from lits_gym.experiments.rows import Entrant, Entrants, Seeds
from lits_gym.experiments.table import Table
from lits_gym.learning.run_folder import require_no_run
from lits_gym.network.scenario import PRESETS, Scenario, differences, load_scenario, with_settings
from lits_gym.policies.evaluation import Budget
from lits_gym.policies.own_metrics import GivenMetrics, find_metrics
from lits_gym.runtime.jobs import Workers
from lits_gym.runtime.storage import user_path
from lits_gym.runtime.user_code import load_afresh

GivenPolicies = Entrant | Iterable[Entrant] | Mapping[str, Entrant | Seeds]


class Results(dict[str, Any]):
    """The dict that `lits compare --json` prints. It prints as the command's tables.

    `results["tables"]` has a table for each task, and a table's `"rows"` a dict of metrics for each policy.
    """

    def __init__(self, tables: Sequence[Table]) -> None:
        super().__init__(as_json(tables))
        self._text = "\n".join(map(as_text, tables)).rstrip()

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The rows of all the tables, as in results.csv. `pandas.DataFrame` takes them."""
        return [row for table in self["tables"] for row in table["rows"]]

    def __repr__(self) -> str:
        return self._text

    def _repr_markdown_(self) -> str:  # for notebooks
        return as_markdown(self._text)


def compare(
    policies: GivenPolicies = (),
    task: str | None = None,
    scenario: str | Path | Scenario | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    episodes: int = 30,
    seed: int = 0,
    reference: Entrant | None = None,
    standard_rows: bool = True,
    metric: GivenMetrics = None,
    gaps: bool = False,
    sweeps: int | None = None,
    samples: int = 1,
    moves: int | None = None,
    handover_s: float | None = None,
    env_settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    ray: str | None = None,
    scenario_name: str | None = None,
    quiet: bool = False,
) -> Results:
    """Run policies on the same unseen instances, as `lits compare` does.

        results = lits_gym.compare({"mine": MyPolicy(), "shipped": "ppo"}, "association", "storm")
        print(results)
        results.rows[0]["ratio"]

    Args:
        policies: One policy, a list, or a dict from a row's label to its policy. A policy is a built-in name,
            the path of a run or an agent, `module:Class`, `sb3:model.zip`, or an object with
            `act(observation, mask)`. It may also be a solver: a function from an `Instance` to an
            `Allocation`, or its name as `file.py:name`. Objects play in this process, so they need not
            pickle. Default: the shipped agent and the baselines.
            A run with several seeds is one row, and so is a list or a dict of policies under one label.
        task: A task's name; `lits compare --help` lists them. Default: the paper's problem, and then its
            backhaul half.
        scenario: A preset, a TOML file or a `Scenario`. Default: the task's.
        set: Scenario settings and environment arguments, as in `{"users": 100, "multipliers": "dual"}`.
        episodes: The number of instances.
        seed: The first instance's seed. Training and validation never use these.
        reference: The label or the policy that ratios are taken against. Default: the task's expert,
            or in a table without it the first row.
        standard_rows: Add the task's expert and `best-response`, unless they are among the policies.
        metric: A column of your own: a function of an `Outcome`, or its name as `file.py:function`. Or a list
            of them, or a dict from a column's name to its function.
        gaps: Add `anneal` (slow), and gaps to it, to the exact optimum if tiny, and to the backhaul bound.
        sweeps: The most consecutive sweeps, for policies that play. Default: the environment's.
        samples: Episodes that such a policy plays on each instance; the best counts.
        moves: Moves that `anneal` tries.
        handover_s: Under moving satellites: how long a handover silences an antenna.
        env_settings: Environment arguments, which `set` takes too.
        out: A folder for the tables, CSV files and pictures. The episodes of built-in policies and of agents
            given by name or path are kept there, and reused while all that they rest on is unchanged.
        workers: Processes for the policies given by name or path; 1 is this process. Default: all cores.
        ray: The address of a running Ray cluster, to use in place of local cores.
        scenario_name: What the tables call the scenario.
        quiet: Show no progress.

    Returns:
        A dict with the data of `lits compare --json`, which prints as the tables. Its `rows` are the metrics
        of each task and policy, with `x_low` and `x_high` the 95% interval of a metric `x`.
    """
    load_afresh()
    planned = plan_comparison(
        policies,
        task,
        scenario,
        set=set,
        episodes=episodes,
        seed=seed,
        reference=reference,
        standard_rows=standard_rows,
        metric=metric,
        gaps=gaps,
        sweeps=sweeps,
        samples=samples,
        moves=moves,
        handover_s=handover_s,
        env_settings=env_settings,
        scenario_name=scenario_name,
    )
    names = [f"results.{each}" for each in ("md", "tex", "csv", "png")] + ["episodes.csv"]
    names += [f"user_rates.{each}" for each in ("csv", "png", "pdf")]
    destination = None if out is None else results_folder(out, "compare", names)
    store = destination.folder / "jobs" if destination else None
    tables = [
        measuring.compare(each, Workers(workers, ray), store, quiet)
        for each in ([planned] if task else comparisons_for(planned))
    ]
    if destination is not None:
        from lits_gym.experiments.outputs import save_tables, save_user_rates  # matplotlib is slow to load

        with destination.writing() as folder:
            save_tables(tables, folder)
            save_user_rates(tables[0], folder)
    return Results(tables)


def plan_comparison(
    policies: GivenPolicies,
    task: str | None,
    scenario: str | Path | Scenario | None,
    *,
    set: Mapping[str, Any] | None = None,
    episodes: int = 30,
    seed: int = 0,
    reference: Entrant | None = None,
    metric: GivenMetrics = None,
    gaps: bool = False,
    sweeps: int | None = None,
    samples: int = 1,
    moves: int | None = None,
    handover_s: float | None = None,
    env_settings: Mapping[str, Any] | None = None,
    scenario_name: str | None = None,
    standard_rows: bool = True,
) -> Comparison:
    """From the arguments of `compare`."""
    found = find_task(task or DEFAULT_TASK)
    source = found.scenario if scenario is None else scenario
    changes, settings = split_settings(found, set, sweeps=sweeps, handover_s=handover_s)
    budget = Budget(settings.pop("sweeps", None), samples, moves)
    for name in settings.keys() & (env_settings or {}).keys() & (set or {}).keys():
        raise InputError(f"{name} is in both set and env_settings")
    settings = {**(env_settings or {}), **settings}
    for name in settings.keys() & {"scenario", "instance", "sweeps", *found.settings}:
        raise InputError(f"env_settings cannot hold '{name}', which the other arguments of compare decide")
    given, is_alone = listed_policies(policies), not require_flag("standard_rows", standard_rows)
    standard = (found.baselines.expert, found.baselines.rival) if is_alone else ()
    shipped = () if found.is_own else ("ppo",)
    default = [
        each for each in (*shipped, found.baselines.expert, *found.baselines.others) if each not in standard
    ]
    planned = Comparison(
        found.name,
        scenario_name or name_of_scenario(source, changes),
        with_settings(load_scenario(source), changes),
        given or default,
        episodes,
        seed,
        budget,
        reference,
        require_flag("gaps", gaps),
        settings,
        metrics=find_metrics(metric, found),
        is_alone=is_alone,
    )
    if moves is not None and "anneal" not in [
        each for each in planned.entrants().values() if type(each) is str
    ]:
        warn("moves has no effect, since anneal is not among the policies")
    return planned if given else with_equal_time_anneal(planned)


def results_folder(out: str | os.PathLike[str], command: str, names: Iterable[str]) -> Destination:
    """Where tables may be written."""
    require_no_run(user_path(out))
    return Destination(out, command, names)


def listed_policies(policies: Any) -> Entrants:
    if hasattr(policies, "act") or callable(policies):  # which may be iterable too
        return [policies]
    return policies if isinstance(policies, Mapping) else as_list(policies)


def nearest_preset(scenario: Scenario) -> str:
    return min(PRESETS, key=lambda name: len(differences(scenario, PRESETS[name])))


def name_of_scenario(source: str | Path | Scenario, changes: Mapping[str, Any]) -> str:
    """As on the command line. A `Scenario` goes by the nearest preset, and by how it differs from that."""
    if isinstance(source, Scenario):
        name = nearest_preset(source)
        changes = {**differences(source, PRESETS[name]), **changes}
    else:
        load_scenario(source)  # refuses what is no name or path
        name = os.fspath(source)
        name = name.lower() if name.lower() in PRESETS else name
    return " ".join([name, *(f"{key}={value}" for key, value in changes.items())])
