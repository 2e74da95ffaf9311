"""`lits sweep`."""

import re
from dataclasses import dataclass
from typing import Annotated, Literal

import tyro

from lits_gym.cli import compare
from lits_gym.cli.options import varied_from_flags
from lits_gym.envs.tasks import TASK_NAMES
from lits_gym.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Command(compare.Command):
    """Compare policies at each value of a setting, on the same seeds. --out gets the tables and figures."""

    vary: Annotated[tuple[str, ...], tyro.conf.arg(metavar="NAME=VALUE,VALUE,...")]
    """Any setting that --set takes, or scenario, with its values, as in: users=100,200,300. A value may
    have a label, as in: channels=0=mine.py:clear,10=mine.py:shaded."""
    task: Annotated[str | None, tyro.conf.arg(help=f"One of {TASK_NAMES}. Default: joint.")] = None
    plot: tuple[str, ...] = ()
    """Further columns of sweep.csv to tabulate and draw, such as users."""
    xlabel: str | None = None
    """What figures and LaTeX tables call the setting. Default: its name in words, with its unit."""
    ylabel: tuple[str, ...] = ()
    """Likewise the task's metric, in quotes. COLUMN=TEXT labels another column, such as ratio."""
    xscale: Literal["linear", "log"] | None = None
    """Default: log if the values are positive and span over a factor of 20."""
    yscale: tuple[str, ...] = ()
    """log or linear for the task's metric, or for another column as in seconds=log. Default: linear."""

    def run(self) -> None:
        from lits_gym.experiments.sweep import sweep

        drawing = {name: getattr(self, name) for name in ("plot", "xlabel", "xscale")}
        drawing |= {name: _by_column(f"--{name}", getattr(self, name)) for name in ("ylabel", "yscale")}
        try:
            self.show(sweep(vary=varied_from_flags(self.vary), **drawing, **self.arguments()))
        except KeyboardInterrupt:
            raise KeyboardInterrupt("The same command carries on." if self.out else "") from None


def _by_column(flag: str, words: tuple[str, ...]) -> dict[str, str]:
    """From words that are COLUMN=TEXT, or a bare text for the task's metric."""
    texts = dict(word.split("=", 1) if re.match(r"\w+=", word) else ["", word] for word in words)
    if len(texts) < len(words):
        raise InputError(f"{flag} takes one word for each column; put a text with spaces in quotes")
    return texts
