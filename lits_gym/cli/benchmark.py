"""`lits benchmark`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import tyro

from lits_gym.cli.options import SetFlag, StandardRowsFlag, labelled, settings_from_flags
from lits_gym.errors import InputError
from lits_gym.policies.evaluation import DEFAULT_BUDGET, Budget
from lits_gym.runtime.jobs import ALL_CORES, Workers

_SET_HELP = "Arguments that change how policies play and not the problem, as in rounds=3"


@dataclass(frozen=True, kw_only=True)
class Command:
    """Run policies on frozen suites, and give each one's gap to the best known allocations."""

    suite: tuple[str, ...] = ()
    """Names of suites, such as paper, or with a version paper-v2. Default: all."""
    policies: tuple[str, ...] = ()
    """Names, runs or agents, file.py:name of a policy or a solver, or sb3:model.zip. NAME=policy labels a
    row. Default: the shipped agent and local-search."""
    allocations: tuple[Path, ...] = ()
    """Folders of allocations from another program, named as the exported instances are."""
    export: Path | None = None
    """Only write the single-slot instances and their best known allocations to this folder."""
    export_as: Literal["mat", "npz"] = "mat"
    """The kind of instance file."""
    episodes: int | None = None
    """Use only the first so many problems of a suite, for a quick check."""
    reference: str | None = None
    """The label or the policy that values and times are divided by. Default: the task's expert."""
    standard_rows: StandardRowsFlag = True
    set: Annotated[SetFlag, tyro.conf.arg(help=_SET_HELP)] = ()
    format: Literal["markdown", "csv", "json", "latex"] = "markdown"
    """What to print. All four are written to --out."""
    json: bool = False
    """Short for --format json."""
    out: Path | None = None
    """For the tables, new best allocations and finished episodes. Default: a new folder under runs/."""
    budget: tyro.conf.OmitArgPrefixes[Budget] = DEFAULT_BUDGET
    pool: tyro.conf.OmitArgPrefixes[Workers] = ALL_CORES

    def run(self) -> None:
        from lits_gym.experiments.benchmark.run import benchmark

        if self.export is not None:
            self._export(self.export)
            return
        try:
            results = benchmark(
                labelled("--policies", self.policies),
                self.suite,
                allocations=self.allocations,
                episodes=self.episodes,
                reference=self.reference,
                standard_rows=self.standard_rows,
                set=settings_from_flags(self.set),
                out=self.out,
                **vars(self.budget),
                **vars(self.pool),
            )
        except KeyboardInterrupt:
            raise KeyboardInterrupt("The same command carries on." if self.out else "") from None
        texts = {
            "markdown": str(results),
            "csv": results.as_csv(),
            "json": json.dumps(results, indent=1),
            "latex": results.as_latex(),
        }
        print(texts["json" if self.json else self.format].rstrip())

    def _export(self, folder: Path) -> None:
        from lits_gym.experiments.benchmark.exchange import export
        from lits_gym.experiments.benchmark.run import chosen_suites, first_problems
        from lits_gym.experiments.benchmark.suite import require_unchanged

        if self.policies or self.allocations or self.set:
            raise InputError(
                "--export only writes instances, so it takes no --policies, --allocations or --set"
            )
        suites = [first_problems(each, self.episodes) for each in chosen_suites(self.suite) if each.has_best]
        if not suites:
            raise InputError("these suites span many slots, so they have no instance files")
        for suite in suites:
            require_unchanged(suite, self.pool)
            export(suite, folder, self.export_as)
            print(f"{folder}: {len(suite.problems)} instances of {suite.name}", flush=True)
