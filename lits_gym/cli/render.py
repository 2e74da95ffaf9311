"""`lits render`.

A picture shows answers as `lits solve` finds them, on the true channels, or the last slot of a longer task.
An animation shows the policies playing the environment, which sets the powers, and any estimate of the
channels until its last frame. In a pass the panels score the present slot as if no antenna were silent.

Without positions, cells stand on a grid, served users on a ring around their cell, and satellites at even
azimuths.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from tyro.conf import Positional, arg

from lits_gym.cli.options import SetFlag, TaskFlag, labelled, settings_from_flags
from lits_gym.envs.tasks import DEFAULT_TASK, find_task
from lits_gym.errors import InputError, require_count, warn
from lits_gym.experiments.destination import Destination

_STILLS = (".png", ".svg", ".pdf")
_MAX_COLUMNS = 4
_MAX_FRAMES = 600


@dataclass(frozen=True, kw_only=True)
class Command:
    """Draw an allocation or policies' answers, or animate policies side by side on one instance."""

    instance: Annotated[Positional[Path | None], arg(metavar="INSTANCE")] = None
    """An .npz or .mat instance file. Without one, an instance is drawn from the scenario."""
    allocation: Annotated[Positional[Path | None], arg(metavar="ALLOCATION")] = None
    """A JSON allocation file, drawn as given, without repair."""
    out: Path
    """The file to write: .png, .svg or .pdf for a picture, .gif for an animation."""
    policies: tuple[str, ...] = ()
    """Up to four, in place of an allocation: names, paths of agents or runs, or file.py:name of a policy or
    a solver. NAME=policy gives a panel its title."""
    task: TaskFlag = DEFAULT_TASK
    scenario: str | None = None
    """A preset or a TOML file, in place of an instance file. Default: the task's."""
    set: SetFlag = ()
    seed: int = 0
    """Chooses the scenario's instance, as in `lits generate`, and the policies' random moves."""
    frames: int = 60
    """The most frames in an animation."""

    def run(self) -> None:
        self._check()
        with Destination.of_file(self.out, "render").writing() as folder:
            self._write(folder / self.out.name)
        print(self.out)

    def _write(self, path: Path) -> None:
        if path.suffix.lower() == ".gif":
            from lits_gym.drawing.animation import save_animation

            save_animation(self._moments(self.frames), path)
        elif self.policies and not find_task(self.task).is_single_slot:
            from lits_gym.drawing.picture import Picture

            scenes = self._moments(2)[-1]
            Picture(len(scenes)).save(scenes, path)
        else:
            self._draw(path)

    def _check(self) -> None:
        suffix = self.out.suffix.lower()
        if suffix not in (*_STILLS, ".gif"):
            raise InputError(f"--out must name a .png, .svg, .pdf or .gif file, not '{self.out}'")
        if (task := find_task(self.task)).is_own:
            raise InputError(f"the {task.name} task has no drawing: lits render draws the built-in tasks")
        if (self.allocation is None) == (not self.policies):
            raise InputError("give either an instance file and an allocation file, or --policies")
        if self.allocation is not None and suffix == ".gif":
            raise InputError("an allocation is one picture: write a .png, or animate --policies")
        if self.instance is not None and self.scenario is not None:
            raise InputError("an instance file takes no --scenario")
        if len(self.policies) > _MAX_COLUMNS:
            raise InputError(f"--policies takes at most {_MAX_COLUMNS}, not {len(self.policies)}")
        require_count("--seed", self.seed, 0)
        if not 2 <= self.frames <= _MAX_FRAMES:
            raise InputError(f"--frames must be from 2 to {_MAX_FRAMES}, not {self.frames}")
        if suffix != ".gif" and self.frames != Command.frames:
            warn("--frames has no effect on a picture; write a .gif for an animation")
        for name in ("seed", "task") if self.allocation is not None else ():
            if getattr(self, name) != getattr(Command, name):
                warn(f"--{name} has no effect: an allocation is drawn as given")

    def _policies(self) -> list[tuple[str, Any]]:
        """Each after its title."""
        from lits_gym.policies.lookup import make_policy

        given = labelled("--policies", self.policies)
        names = given.items() if isinstance(given, dict) else zip(given, given, strict=True)
        return [(title, make_policy(name, self.task)) for title, name in names]

    def _source(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keyword that tells an environment what to play on, and its other arguments."""
        from lits_gym.envs.tasks.settings import split_settings
        from lits_gym.network.files.instance_file import load_instance
        from lits_gym.network.scenario import load_scenario

        task = find_task(self.task)
        changes, arguments = split_settings(task, settings_from_flags(self.set))
        if self.instance is None:
            return {"scenario": load_scenario(self.scenario or task.scenario, **changes)}, arguments
        for name in changes if self.allocation is None else changes | arguments:
            raise InputError(f"the files are drawn as they are, so render takes no --set {name}")
        return {"instance": load_instance(self.instance)}, arguments

    def _draw(self, path: Path) -> None:
        from lits_gym.drawing.picture import Picture
        from lits_gym.drawing.scene import Scene
        from lits_gym.envs.core.source import InstanceSource
        from lits_gym.network.files.allocation_file import load_allocation
        from lits_gym.network.rates import objective_name

        task, (source, arguments) = find_task(self.task), self._source()
        instances = InstanceSource(
            source.get("scenario"), source.get("instance"), {}, arguments.pop("channels", None)
        )
        instance = instances.draw(np.random.default_rng(self.seed))
        if self.allocation is not None:
            given = load_allocation(self.allocation, instance)
            scenes = [Scene(instance, given, self.allocation.name, bool(given.links) and not given.users)]
        else:
            from lits_gym.policies.evaluation import solve
            from lits_gym.policies.experts import SolverPolicy
            from lits_gym.policies.problem import PROBLEM_ARGUMENTS, Problem

            problem = Problem.of(task, arguments, instance)
            shared = {name: arguments[name] for name in arguments.keys() & PROBLEM_ARGUMENTS}
            policies, scenes = self._policies(), []
            players = [each for _, each in policies if not isinstance(each, SolverPolicy)]
            for name, policy in policies:
                # The others are for the policies that play episodes. If none does, solve refuses them.
                own = arguments if policy in players or not players else shared
                answer = solve(instance, policy, task.name, seed=self.seed, set=own)
                value = problem.objective and (
                    objective_name(problem.objective),
                    problem.value(instance, answer),
                )
                scenes.append(Scene(instance, answer, name, not task.has_users, own_objective=value))
        Picture(len(scenes)).save(scenes, path)

    def _moments(self, frames: int) -> list[list[Any]]:
        from lits_gym.policies.env_arguments import env_for
        from lits_gym.policies.replay import Replay, record_scenes

        task, (source, arguments) = find_task(self.task), self._source()
        replays = [
            Replay(name, policy, env_for(policy, task, **source, **arguments))
            for name, policy in self._policies()
        ]
        return record_scenes(replays, self.seed, frames)
