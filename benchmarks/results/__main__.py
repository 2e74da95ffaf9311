"""Measure the manual's results, and put each section's tables between its marks."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import tyro

from benchmarks.pages import fill
from benchmarks.results import (
    agents,
    baselines,
    budgets,
    channels,
    episode,
    functions,
    mobility,
    stock,
    suites,
    traffic,
    training,
)
from benchmarks.results.bench import Bench
from lits_gym.cli import run
from lits_gym.errors import InputError, unknown_name
from lits_gym.runtime.jobs import ALL_CORES, Workers

SECTIONS: dict[str, Callable[[Bench], str]] = {
    "headline": suites.headline,
    "episode": episode.picture,
    "gaps": suites.gaps,
    "passes": suites.passes,
    "handovers": agents.handovers,
    "traffic": traffic.defaults,
    "traffic-unseen": traffic.unseen,
    "mobility": mobility.learners,
    "mobility-mappo": mobility.central_critic,
    "mobility-unseen": mobility.unseen,
    "race": budgets.race,
    "pass-joint": agents.pass_joint,
    "budgets": budgets.quality_against_time,
    "baselines": baselines.presets,
    "links": baselines.links,
    "channel-error": baselines.channel_error,
    "default-run": training.default_run,
    "default-run-elsewhere": training.default_run_elsewhere,
    "objective-runs": training.objective_runs,
    "function-searches": functions.searches,
    "function-runs": functions.learned,
    "cap": functions.cap,
    "unseen": agents.unseen,
    "shortlist": agents.shortlist,
    "stock": stock.stock_ppo,
    "ablation": training.ablation,
    "channels": channels.graph_network,
}


@dataclass(frozen=True, kw_only=True)
class Command:
    """Make the manual's results again. It carries on after an interruption."""

    sections: tuple[str, ...] = tuple(SECTIONS)
    """The sections to measure."""
    work: Path = Path("runs/results")
    """Where runs and finished jobs are kept. Delete it after a change to the code."""
    pool: tyro.conf.OmitArgPrefixes[Workers] = ALL_CORES

    def run(self) -> None:
        for name in self.sections:
            if name not in SECTIONS:
                raise InputError(unknown_name("section", name, SECTIONS))
        for name in self.sections:
            text = SECTIONS[name](Bench(self.work, self.pool))
            print(text, flush=True)
            fill(name, text)


if __name__ == "__main__":
    sys.exit(run(Command, program="python -m benchmarks.results"))
