"""`lits sweep`."""

from dataclasses import dataclass
from typing import Annotated

import tyro

from lits_gym.cli import compare
from lits_gym.cli.options import varied_from_flags
from lits_gym.envs.tasks import TASK_NAMES


@dataclass(frozen=True, kw_only=True)
class Command(compare.Command):
    """Compare policies at each value of a setting, on the same seeds. --out gets the tables and figures."""

    vary: Annotated[tuple[str, ...], tyro.conf.arg(metavar="NAME=VALUE,VALUE,...")]
    """Any setting that --set takes, or scenario, with its values, as in: users=100,200,300."""
    task: Annotated[str | None, tyro.conf.arg(help=f"One of {TASK_NAMES}. Default: joint.")] = None
    plot: tuple[str, ...] = ()
    """Further columns of sweep.csv to tabulate and draw, such as users."""

    def run(self) -> None:
        from lits_gym.experiments.sweep import sweep

        try:
            self.show(sweep(vary=varied_from_flags(self.vary), plot=self.plot, **self.arguments()))
        except KeyboardInterrupt:
            raise KeyboardInterrupt("The same command carries on." if self.out else "") from None
