"""`lits train`, and the entry point of training scripts."""

import dataclasses
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import tyro

from lits_gym import cli
from lits_gym.cli.options import SetFlag, settings_as_flags, settings_from_flags
from lits_gym.compat.commands import ReleasedFields
from lits_gym.envs.tasks import find_task
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.errors import InputError, warn
from lits_gym.learning.recipe import Stage, default_recipe
from lits_gym.learning.run_folder import read_plan
from lits_gym.learning.settings import (
    Settings,
    require_known_settings,
    script_defaults,
    settings_from_dict,
    settings_of,
    with_defaults,
)
from lits_gym.network.scenario import PRESETS, Scenario, load_scenario, save_scenario
from lits_gym.policies.lookup import SB3_PREFIX
from lits_gym.runtime.host import shell_command
from lits_gym.runtime.jobs import ALL_CORES, Workers

if TYPE_CHECKING:
    from lits_gym.learning.training import Learn


@dataclass(frozen=True, kw_only=True)
class Command(Settings, ReleasedFields):
    """Train an agent, and compare it with the experts on unseen instances.

    `lits train` runs train/ppo.py, or with --task mobility train/mobility.py, which has defaults of its own.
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
    learn: ClassVar[staticmethod | None] = None
    given_flags: ClassVar[Collection[str]] = ()  # the parser fills it in

    def __post_init__(self) -> None:
        self._merge_where(self.pool)
        if not self.resume:  # else the flags are checked against the run, whose task may be another
            arguments = split_settings(find_task(self.task), settings_from_flags(self.set))[1]
            vars(self).update(env={**self.env, **arguments})
            super().__post_init__()

    def recipe(self, scenarios: Sequence[Scenario]) -> list[Stage]:
        """The stages of the run. A script may override this."""
        return default_recipe(settings_of(self), scenarios)

    def run(self) -> None:
        from lits_gym.experiments.training_run import finish_run, new_plan, start_run
        from lits_gym.learning.resume import require_agreement

        settings = settings_from_flags(self.set)
        if folder := self.resume:
            require_agreement(folder, self._given() | {"set": {**self.env, **settings}})
            recipe, own = self._script_flags().get("recipe"), read_plan(folder).script_flags.get("recipe")
            if recipe not in (own, _DEFAULT_RECIPE) and own is not None:
                warn(f"{folder}: was begun by another script, whose stages it keeps; see --start-from")
        else:
            self._take_script_defaults()
            changes = split_settings(find_task(self.task), settings)[0]
            plan = new_plan(
                _command_line(),
                settings_of(self),
                self.scenario,
                changes,
                self.recipe,
                self.seeds,
                self.learn,
            )
            plan = dataclasses.replace(plan, script_flags=self._script_flags())
            folder = start_run(plan, self.out, self.device, self.pool)
        try:
            trained = finish_run(folder, self.learn, self.pool, self.device)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"Carry on with {shell_command('--resume', folder)}") from None
        agents = [*trained.policies.values()]
        if read_plan(folder).seeds:  # the run's own folder makes them one row
            agents = [SB3_PREFIX * agents[0].startswith(SB3_PREFIX) + str(folder.absolute())]
        usage = "".join(f"\nTo use the agent: {each}" for each in _comparisons(folder, agents))
        print(f"{trained.results}\n{usage}".lstrip())

    def _take_script_defaults(self) -> None:
        """`lits train` shows the defaults of the first task's script, and goes by those of its own task's."""
        if isinstance(self, Shipped):
            given = {
                name: each for name, each in self._given().items() if name in Settings.__dataclass_fields__
            }
            chosen = with_defaults(script_defaults(self.task), given | {"env": self.env})
            vars(self).update(vars(settings_from_dict(chosen)))

    def _script_flags(self) -> dict[str, str]:
        """The fields that a subclass adds, and whose recipe it follows."""
        added = self.__dataclass_fields__.keys() - Command.__dataclass_fields__.keys()
        return {name: str(getattr(self, name)) for name in sorted(added)} | {
            "recipe": self.recipe.__qualname__
        }

    def _given(self) -> dict[str, Any]:
        """The fields that decide a run and were named, as flags or with another value than the default."""

        def named(values: Any, defaults: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
            for name in (each.name for each in dataclasses.fields(values)):
                value, default = getattr(values, name), getattr(defaults, name, None)
                if name in ("ppo", "evolution"):
                    yield name, dict(named(value, default, f"{name}."))
                elif prefix + name in self.given_flags or value != default:
                    yield name, value

        free = ("env", "resume", "device", "pool", "where")
        return {name: each for name, each in named(self, type(self)) if name not in free}


_DEFAULT_RECIPE = Command.recipe.__qualname__


def _comparisons(folder: Path, agents: Sequence[str]) -> Iterator[str]:
    """For each of a run's scenarios, the command that compares its agents there, from any folder."""
    from lits_gym.experiments.results import differences, nearest_preset

    plan = read_plan(folder)
    task = find_task(plan.settings.task).name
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


def _script(learn: "Learn | None", defaults: Mapping[str, Any]) -> type:
    """`Command` with a script's function and defaults."""
    require_known_settings(defaults)
    chosen, types = settings_from_dict(defaults), Settings.__annotations__
    fields = [(name, types[name], dataclasses.field(default=getattr(chosen, name))) for name in defaults]
    namespace = {"__doc__": Command.__doc__, "__module__": __name__, "learn": learn and staticmethod(learn)}
    return dataclasses.make_dataclass(
        "Script", fields, bases=(Command,), namespace=namespace, frozen=True, kw_only=True
    )


Shipped = _script(None, script_defaults())  # `lits train`


def train_command(
    learn: "Learn", words: Sequence[str] | None = None, defaults: Mapping[str, Any] | None = None
) -> int:
    """Run `lits train` with a function of one's own, as `train/ppo.py` does.

    Args:
        learn: Trains a model, given a `Run`.
        words: The flags. Default: the process's.
        defaults: Of the flags, named as `lits_gym.train` takes them.

    Returns:
        The exit status.
    """
    return cli.run(_script(learn, defaults or {}), words)
