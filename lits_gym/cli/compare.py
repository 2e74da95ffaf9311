"""`lits compare`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import tyro

from lits_gym.cli.options import SetFlag, StandardRowsFlag, labelled, settings_from_flags
from lits_gym.envs.tasks import TASK_NAMES
from lits_gym.policies.evaluation import DEFAULT_BUDGET, Budget
from lits_gym.policies.own_metrics import metric_name
from lits_gym.runtime.jobs import ALL_CORES, Workers

_TASK_HELP = f"One of {TASK_NAMES}. Default: joint, and then backhaul."


@dataclass(frozen=True, kw_only=True)
class Command:
    """Run policies on the same unseen instances. The task's expert and a strong rule are added."""

    scenario: str | None = None
    """A preset or a TOML file. Default: the task's."""
    set: SetFlag = ()
    policies: tuple[str, ...] = ()
    """Names, runs or agents, file.py:name of a policy or a solver, or sb3:model.zip. NAME=policy labels a
    row. Default: the shipped agent and the baselines."""
    task: Annotated[str | None, tyro.conf.arg(help=_TASK_HELP)] = None
    episodes: int = 30
    """Instances."""
    seed: int = 0
    """The first instance's seed, as in `lits generate`. Training and validation never use these."""
    reference: str | None = None
    """The label or the policy that ratios are taken against. Default: the expert, or else the first row."""
    standard_rows: StandardRowsFlag = True
    metric: tuple[str, ...] = ()
    """Columns of your own, as file.py:function or NAME=file.py:function. It takes a lits_gym.Outcome."""
    gaps: bool = False
    """Add anneal (slow), and show gaps to it, to the exact optimum if tiny, and to the backhaul bound."""
    handover_s: float | None = None
    """Under moving satellites: how long a handover silences an antenna."""
    json: bool = False
    """Print JSON in place of tables."""
    out: Path | None = None
    """A folder for the tables, CSV files and pictures. Finished episodes are kept there, and reused
    if nothing that they rest on has changed. Those of a file.py:name are not."""
    budget: tyro.conf.OmitArgPrefixes[Budget] = DEFAULT_BUDGET
    pool: tyro.conf.OmitArgPrefixes[Workers] = ALL_CORES

    def run(self) -> None:
        from lits_gym.experiments.results import compare

        self.show(compare(**self.arguments()))

    def arguments(self) -> dict[str, Any]:
        """The flags, as `lits_gym.compare` takes them."""
        plain = ("task", "episodes", "seed", "reference", "standard_rows", "gaps", "handover_s", "out")
        return {
            **{name: getattr(self, name) for name in plain},
            "policies": labelled("--policies", self.policies),
            "metric": labelled("--metric", self.metric, metric_name),
            "scenario": self.scenario or None,
            "set": settings_from_flags(self.set),
            **vars(self.budget),
            **vars(self.pool),
        }

    def show(self, results: Any) -> None:
        print(json.dumps(results, indent=1) if self.json else results)
