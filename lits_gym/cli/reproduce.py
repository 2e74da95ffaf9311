"""`lits reproduce`."""

from dataclasses import dataclass
from pathlib import Path

import tyro

from lits_gym.errors import InputError
from lits_gym.runtime.jobs import ALL_CORES, Workers


@dataclass(frozen=True, kw_only=True)
class Command:
    """Run the paper's experiments and draw its figures, each with a CSV file.

    1 executed swaps; 2 attempted swaps; 3 sum rate; 4 capacity against satellites; 5 capacity against their
    projected area; 6 backhaul delay; 7 share of users in LSCs.
    In the paper these are Fig. 3(a, b), 4(a, b, c) and 5(a, b).
    """

    quick: bool = False
    """Use a few points and instances: under a minute, with wide intervals."""
    out: Path | None = None
    """For the figures, and finished jobs that a later run carries on from. Default: a new one under runs/."""
    figures: tuple[int, ...] = (1, 2, 3, 4, 5, 6, 7)
    """The figures to draw."""
    agent: str | None = None
    """A policy to add to figure 3: a name, the path of a run or an agent, or file.py:Class."""
    pool: tyro.conf.OmitArgPrefixes[Workers] = ALL_CORES

    def run(self) -> None:
        from lits_gym.experiments.paper.figures import reproduce
        from lits_gym.experiments.paper.sweeps import FULL, QUICK

        if not self.figures:
            raise InputError("--figures needs at least one number")
        plan = QUICK if self.quick else FULL
        try:
            for picture in reproduce(self.out, self.figures, plan=plan, agent=self.agent, workers=self.pool):
                print(picture, flush=True)
        except KeyboardInterrupt:
            raise KeyboardInterrupt("The same command carries on." if self.out else "") from None
