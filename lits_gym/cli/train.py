"""`lits train`, and the entry point of training scripts."""

import argparse
import dataclasses
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tyro

from lits_gym import cli
from lits_gym.cli.options import SetFlag, settings_as_flags, settings_from_flags
from lits_gym.envs.tasks import DEFAULT_TASK, find_task
from lits_gym.errors import InputError
from lits_gym.learning.run_folder import read_plan
from lits_gym.learning.script import Learn, shipped_script
from lits_gym.learning.settings import Settings, settings_from_dict
from lits_gym.network.scenario import PRESETS, differences, load_scenario, save_scenario
from lits_gym.policies.lookup import SB3_PREFIX
from lits_gym.runtime.host import shell_command
from lits_gym.runtime.jobs import ALL_CORES, Workers
from lits_gym.runtime.storage import user_path


@dataclass(frozen=True, kw_only=True)
class Command(Settings):
    """Train an agent, and compare it with the experts on unseen instances.

    `lits train` runs train/ppo.py, or for mobility and your own tasks train/mobility.py.
    """

    scenario: tuple[str, ...] = ()
    """Presets or TOML files; several are mixed. Default: the task's."""
    set: SetFlag = ()
    seeds: tuple[int, ...] = ()
    """Train once for each of these, in place of --seed, and report intervals across them."""
    out: Path | None = None
    """A new or empty folder for the run. Default: a new one under runs/."""
    resume: Path | None = None
    """A run to carry on from its last checkpoint, with its own settings and script. Nothing is unpickled."""
    device: str = "cpu"
    """The torch device for the networks, such as cuda. The environments run on the CPU."""
    pool: tyro.conf.OmitArgPrefixes[Workers] = ALL_CORES
    learn: tyro.conf.Suppress[Any] = None  # the script's

    def __post_init__(self) -> None:
        """`train` checks the settings, once it has those of --set too."""

    @classmethod
    def defaults_for(
        cls, words: Sequence[str], learn: Learn | None = None, defaults: Mapping[str, Any] | None = None
    ) -> "Command":
        """Those of the script that will run, or the settings of the run that is resumed."""
        first = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
        first.add_argument("--task", nargs="?")
        first.add_argument("--resume", nargs="?")
        known = first.parse_known_args(words)[0]
        if known.resume:
            settings = read_plan(user_path(known.resume)).settings
        else:
            settings = settings_from_dict(
                (defaults or {}) if learn else shipped_script(known.task or DEFAULT_TASK).defaults
            )
        return cls(**vars(settings), learn=learn)

    def run(self) -> None:
        from lits_gym.experiments.training_run import train

        settings = {each.name: getattr(self, each.name) for each in dataclasses.fields(Settings)}
        own = {name: getattr(self, name) for name in ("scenario", "seeds", "out", "resume", "device")}
        changes = settings_from_flags(self.set)
        trained = train(
            self.learn, set=changes, command=_command_line(), **own, **vars(self.pool), **settings
        )
        folder, agents = trained.folder, [*trained.policies.values()]
        if read_plan(folder).seeds:  # the run's own folder makes them one row
            agents = [SB3_PREFIX * agents[0].startswith(SB3_PREFIX) + str(folder.absolute())]
        usage = "".join(f"\nTo use the agent: {each}" for each in _comparisons(folder, agents))
        print(f"{trained.results}\n{usage}".lstrip())


def _comparisons(folder: Path, agents: Sequence[str]) -> Iterator[str]:
    """For each of a run's scenarios, the command that compares its agents there, from any folder."""
    from lits_gym.experiments.results import nearest_preset

    plan = read_plan(folder)
    task = find_task(plan.settings.task).reference
    for number, (label, scenario) in enumerate(plan.scenarios.items(), 1):
        source = label.split()[0] if label.split()[0] in PRESETS else nearest_preset(scenario)
        changes = differences(scenario, PRESETS[source])
        with suppress(KeyError, InputError):  # it had no file, or that is gone
            file = plan.scenario_files[label]
            source, changes = file, differences(scenario, load_scenario(file))
        if not all(isinstance(each, str | int | float | None) for each in changes.values()):  # has no flag
            source, changes = str(folder.absolute() / f"scenario-{number}.toml"), {}
            save_scenario(scenario, source)
        flags = settings_as_flags(changes | plan.settings.env_settings_for(task))
        flags += ["--metric", *plan.settings.metric] if plan.settings.metric else []
        yield shell_command(
            "lits", "compare", "--task", task, "--scenario", source, *flags, "--policies", *agents
        )


def _command_line() -> str:
    script = Path(sys.argv[0])
    is_script = script.suffix == ".py" and script.name != "__main__.py"
    program = ["python", f"{script.parent.name}/{script.name}".lstrip("/")] if is_script else ["lits"]
    return shell_command(*program, *sys.argv[1:])


def train_command(
    learn: Learn, words: Sequence[str] | None = None, defaults: Mapping[str, Any] | None = None
) -> int:
    """Run `lits train` with a function of one's own, as `train/ppo.py` does.

    Args:
        learn: Trains a model, given a `Run`.
        words: The flags. Default: the process's.
        defaults: Of the flags, named as `lits_gym.train` takes them.

    Returns:
        The exit status.
    """
    return cli.run(Command, words, learn=learn, defaults=defaults)
