"""`lits solve`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import tyro

from lits_gym.cli.options import SetFlag, settings_from_flags
from lits_gym.envs.tasks import DEFAULT_TASK, TASKS, find_task
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.errors import InputError, warn
from lits_gym.experiments.destination import Destination
from lits_gym.experiments.statistics import digits_for
from lits_gym.network.files.allocation_file import save_allocation
from lits_gym.network.files.instance_file import load_instance
from lits_gym.policies.evaluation import DEFAULT_BUDGET, Budget, solve
from lits_gym.policies.experts import SolverPolicy
from lits_gym.policies.lookup import canonical_name, make_policy
from lits_gym.policies.problem import Problem

_TASK_NAMES = ", ".join(name for name, task in TASKS.items() if task.is_single_slot)


@dataclass(frozen=True, kw_only=True)
class Command:
    """Solve instance files with a policy, and write NAME.json for each NAME.npz or NAME.mat."""

    files: tyro.conf.Positional[tuple[Path, ...]]
    """Instance files."""
    policy: str = "tuasa-smpc"
    """A name, the path of a run or an agent, or file.py:name of a policy or a solver."""
    task: Annotated[str, tyro.conf.arg(help=f"One of {_TASK_NAMES}.")] = DEFAULT_TASK
    set: Annotated[SetFlag, tyro.conf.arg(help="The environment's arguments, as in: swap_sweeps=2")] = ()
    objective: str | None = None
    """proportional-fair, qos:4, or file.py:name of a Utility or a function. Default: the paper's."""
    repair: str | None = None
    """cheapest or slowest. Default: the first, but TUASA keeps the second, which is the paper's."""
    rounds: int | None = None
    """Of swaps and then users, in the joint task. Default: the environment's."""
    out_dir: Path
    """The folder for the allocations."""
    seed: int = 0
    """For policies that draw random numbers."""
    budget: tyro.conf.OmitArgPrefixes[Budget] = DEFAULT_BUDGET

    def run(self) -> None:
        policy, task = make_policy(self.policy), find_task(self.task)
        flags = {"objective": self.objective, "repair": self.repair, "rounds": self.rounds}
        changes, settings = split_settings(task, settings_from_flags(self.set), **flags)
        label = f"objective ({given})" if (given := settings.get("objective")) else task.columns.main
        if not self.files:
            raise InputError("name at least one instance file")
        if self.budget.moves is not None and canonical_name(self.policy) != "anneal":
            warn(f"--moves has no effect: it is for anneal, and the policy is {self.policy}")
        for name in ("sweeps", "samples") if isinstance(policy, SolverPolicy) else ():
            if getattr(self.budget, name) != getattr(DEFAULT_BUDGET, name):
                warn(f"--{name} has no effect: {self.policy} is a solver, and plays no episodes")
        sources: dict[Path, Path] = {}
        for file in self.files:  # before any long solve
            target = self.out_dir / f"{file.stem}.json"
            if not file.exists():
                raise InputError(f"{file}: No such file or directory")
            if not sources.setdefault(target, file).samefile(file):
                raise InputError(f"{sources[target]} and {file} would both be written to {target}")
        destination = Destination(self.out_dir, "solve", (each.name for each in sources), series="")
        for target, file in sources.items():
            instance = load_instance(file)
            allocation = solve(
                instance, policy, self.task, seed=self.seed, set=changes | settings, **vars(self.budget)
            )
            with destination.writing() as folder:
                save_allocation(allocation, folder / target.name)
            value = Problem.of(task, settings, instance).value(instance, allocation)
            print(f"{target}: {label} {value:.{max(digits_for(value), 1)}f}", flush=True)
