"""`lits record`."""

import re
from dataclasses import dataclass
from pathlib import Path

from lits_gym.cli.options import SetFlag, TaskFlag, settings_from_flags
from lits_gym.envs.tasks import DEFAULT_TASK, find_task
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.errors import require_extra
from lits_gym.network.scenario import load_scenario


@dataclass(frozen=True, kw_only=True)
class Command:
    """Write a policy's episodes on training instances as a Minari data set, with the masks."""

    policy: str = "ppo"
    """A name, the path of a run or an agent, file.py:name of a policy or a solver, or sb3:model.zip."""
    task: TaskFlag = DEFAULT_TASK
    scenario: str | None = None
    """A preset or a TOML file. Default: the task's."""
    set: SetFlag = ()
    episodes: int = 10
    """How many to record."""
    seed: int = 0
    """The same seed gives the same episodes. None is on an instance that comparisons use."""
    dataset: str | None = None
    """The id for `minari.load_dataset`. Default: lits_gym/TASK/POLICY-v0."""
    out: Path | None = None
    """The folder of data sets. Default: Minari's, which MINARI_DATASETS_PATH sets."""

    def run(self) -> None:
        require_extra("minari", "lits record", "minari", "h5py")
        from lits_gym.experiments.recording import record

        task = find_task(self.task)
        changes, settings = split_settings(task, settings_from_flags(self.set))
        scenario = load_scenario(self.scenario or task.scenario, **changes)
        label = re.sub(r"\W+", "-", Path(self.policy).name.lower()).strip("-") or "policy"
        dataset = self.dataset or f"lits_gym/{task.name}/{label}-v0"
        folder, steps = record(
            self.policy,
            task,
            scenario,
            settings,
            episodes=self.episodes,
            seed=self.seed,
            dataset=dataset,
            root=self.out,
        )
        print(f"{folder}: {self.episodes} episodes, {steps} steps")
        where = f", with MINARI_DATASETS_PATH={self.out.absolute()}" if self.out else ""
        print(f'To load it: minari.load_dataset("{dataset}"){where}')
