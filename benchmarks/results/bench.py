"""What the sections share: where their work is kept, and how they run it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.pages import ROOT
from lits_gym import InputError, Scenario, load_scenario
from lits_gym.cli import main
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.measuring import compare
from lits_gym.experiments.statistics import Interval
from lits_gym.experiments.table import Table
from lits_gym.learning.run_folder import holds_run
from lits_gym.runtime.jobs import Workers

FIGURES = ROOT / "docs/figures"
JOINT_PRESETS = "paper", "storm", "paper-3kb", "deployed"
SEEDS = 0, 1, 2  # of training


def _lits_train(words: list[str]) -> int:
    return main(["train", *words])


@dataclass(frozen=True)
class Bench:
    work: Path
    workers: Workers

    def compare(
        self, task: str, preset: str, policies: Sequence[str] | Mapping[str, Any], **settings: Any
    ) -> Table:
        comparison = Comparison(task, preset, load_scenario(preset), policies, **settings)
        return compare(comparison, self.workers, self.work / "jobs")

    def measure(
        self, task: str, scenario: Scenario, policies: Sequence[str], episodes: int, **settings: Any
    ) -> np.ndarray:
        """(policies, episodes) of the task's metric, without a comparison's expert, which is slow."""
        comparison = Comparison(task, "", scenario, policies, episodes, env_settings=settings, is_alone=True)
        table = compare(comparison, self.workers, self.work / "jobs", quiet=True)
        return np.array([table.metrics[each][table.metric] for each in policies])

    def train(
        self, name: str, flags: str, seeds: Sequence[int], command: Callable[[list[str]], int] = _lits_train
    ) -> list[Path]:
        """Run a training command with these flags, or finish doing so. Returns each seed's folder."""
        folder = self.work / name
        words = [*flags.split(), "--episodes", "0", "--seeds", *map(str, seeds)]
        words += ["--resume" if holds_run(folder) else "--out", str(folder)]
        for flag, value in vars(self.workers).items():
            words += [] if value is None else [f"--{flag}", str(value)]
        if command(words):
            raise InputError(f"the run in {folder} did not finish")
        return [folder / f"seed-{seed}" for seed in seeds]


def verdict(ratio: Interval, less_is_better: bool = False) -> str:
    above, below = ("loses", "wins") if less_is_better else ("wins", "loses")
    return above if ratio.low > 1 else below if ratio.high < 1 else "ties"
