"""What every stage of a run shares: its place, its random streams, validation and checkpoints."""

import copy
import time
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from lits_gym.envs.core.seeds import training_seed
from lits_gym.envs.core.simultaneous import SimultaneousEnv
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.tasks import find_task
from lits_gym.learning.monitor import WORST, Monitor
from lits_gym.learning.recipe import Stage
from lits_gym.learning.run_folder import (
    UNTRAINED,
    Checkpoint,
    read_checkpoint,
    read_model_state,
    read_plan,
    save_checkpoint,
    versions,
)
from lits_gym.learning.settings import network_settings
from lits_gym.network.rates import objective_name
from lits_gym.network.scenario import at_end
from lits_gym.policies.agent import Agent
from lits_gym.policies.agent_file import load_agent, save_agent
from lits_gym.policies.player_network import PlayerNetwork
from lits_gym.policies.policy import Policy, episode
from lits_gym.policies.scorer import Scorer
from lits_gym.runtime.progress import Progress

_VALIDATIONS = 8  # in a stage
_LEAST_CHECKPOINT_GAP_S = 1.0


class Trainer:
    progress: Progress  # of the present stage
    algorithm: str | None = None  # of the script's model, whatever the flags say

    def __init__(self, folder: Path, cores: int, device: str) -> None:
        self.folder, self.cores, self.device, self.plan = folder, cores, device, read_plan(folder)
        start_from = self.plan.settings.start_from
        if (checkpoint := read_checkpoint(folder)) is None:
            start = load_agent(start_from) if start_from else Agent({})
            checkpoint = Checkpoint(start, start.origin)
        self.at = checkpoint
        self.network = dict[str, Any](network_settings(self.plan.settings, self.at.agent))
        if self.plan.settings.initial_weights != "gain":  # `ScoringPolicy`'s own default
            self.network["initial_weights"] = self.plan.settings.initial_weights
        self.monitor = Monitor(folder, self.plan, self.at.steps)
        for row in self.at.curve:  # of a resumed run
            if self.plan.stages[row["stage"] - 1].method == "ppo":
                self.algorithm = self.monitor.algorithm = row["method"]
        self._started, self._saved = time.monotonic() - self.at.seconds, 0.0

    @property
    def stage(self) -> Stage:
        return self.plan.stages[self.at.stage]

    def rng(self, *purpose: int) -> np.random.Generator:
        """A stream that depends only on the seed, the place in the run and `purpose`."""
        return np.random.default_rng(
            [self.plan.settings.seed, self.at.stage, self.at.stage_steps, len(purpose), *purpose]
        )

    def model_state(self) -> dict[str, np.ndarray] | None:
        return read_model_state(self.folder, self.at)

    def method_of(self, stage: Stage) -> str:
        return self.algorithm if self.algorithm and stage.method == "ppo" else self.plan.method_of(stage)

    def heading(self) -> str:
        return f"{self.at.stage + 1}/{len(self.plan.stages)} {self.method_of(self.stage)} {self.stage.task}"

    def use_algorithm(self, name: str) -> None:
        self.algorithm = self.monitor.algorithm = name
        self.progress.rename(self.heading())

    def take_scorers(self, scorers: Mapping[Turn, Scorer], version: int, shortlist: int | None) -> None:
        """Give the run's agent these scorers, which learned on this version and shortlist."""
        by_role = {self.stage.layout.role(turn): each for turn, each in scorers.items()}
        self.at.agent = Agent({**self.at.agent.scorers, **by_role}, self._learned_on(version, shortlist))

    def take_network(self, network: PlayerNetwork) -> None:
        """Make the run's agent of this network alone."""
        self.at.agent = Agent({}, self._learned_on(0, None))
        self.at.agent.networks[self.stage.task] = network

    def _learned_on(self, version: int, shortlist: int | None) -> dict[str, Any]:
        environment: dict[str, Any] = {"version": version, "shortlist": shortlist}
        if objective := self.stage.env_settings.get("objective"):
            environment["objective"] = objective_name(objective)
        if overload := self.stage.env_settings.get("overload"):
            environment["overload"] = overload
        return {"environment": environment}

    def record(
        self,
        steps: int,
        is_last: bool,
        player: Policy | None = None,
        save_model: Callable[[Path], None] = lambda _: None,
        model_state: Callable[[], Mapping[str, np.ndarray] | None] = lambda: None,
    ) -> None:
        """After an update of so many steps. `player` stands in for the agent, where the model is not one."""
        at, period = self.at, max(self.stage.steps // _VALIDATIONS, 1)
        is_due = is_last or (at.stage_steps + steps) // period > at.stage_steps // period
        at.steps = at.steps + steps
        at.stage_steps = at.stage_steps + steps
        at.seconds = time.monotonic() - self._started
        self.progress.update(completed=min(at.stage_steps, self.stage.steps))
        if is_due:
            self._keep_if_best(player, save_model)
        if is_last:
            self.end_stage()
        if is_due or time.monotonic() - self._saved > _LEAST_CHECKPOINT_GAP_S:
            save_checkpoint(self.folder, at, model_state())
            self._saved = time.monotonic()

    def record_start(self, player: Policy | None, save_model: Callable[[Path], None]) -> None:
        """Before the first update: the curve's first point, and the closing table's untrained network."""
        self._validate(player)
        if not self.at.started_from:
            self._save(self.folder / UNTRAINED, player, save_model)

    def end_stage(self) -> None:
        task, at = self.stage.task, self.at
        at.stage, at.stage_steps = at.stage + 1, 0
        if at.stage < len(self.plan.stages) and self.stage.task != task:
            at.best = None

    def _validate(self, player: Policy | None) -> dict[str, float]:
        """Add a point to the curve."""
        at, task = self.at, find_task(self.stage.task)
        self.progress.update(status="validating")
        results = self.monitor.validate(player or self._agent(), task, self.stage.env_version, at.steps)
        where = {"stage": at.stage + 1, "method": self.method_of(self.stage), "task": task.name}
        at.curve.append(where | {"steps": at.steps, "seconds": round(at.seconds, 1), **results})
        expert = results[task.expert]
        self.progress.update(status=f"{results['agent'] / expert:.3f} × {task.expert}" if expert > 0 else "")
        return results

    def _keep_if_best(self, player: Policy | None, save_model: Callable[[Path], None]) -> None:
        """Keep the agent, and as the run's own if it is the best so far, by default on its worst scenario."""
        at, task, results = self.at, find_task(self.stage.task), self._validate(player)
        if player is None:
            save_agent(self._agent(), self.folder / "checkpoints" / f"step-{at.steps:09}")
        # A run that began by going on the mean goes on so.
        name, sign = WORST if all(WORST in row for row in at.curve) else "agent", task.sign
        if (chosen := self.plan.settings.criterion()) and chosen[0] in results:  # on the run's own task
            name, sign = chosen
        if at.best is None or sign * (results[name] - at.best) > 0:
            at.best = results[name]
            self._save(self.folder, player, save_model)

    def _save(self, folder: Path, player: Policy | None, save_model: Callable[[Path], None]) -> None:
        save_model(folder)
        if player is None:
            save_agent(self._agent(), folder / "agent")

    def _agent(self) -> Agent:
        agent = Agent(self.at.agent.scorers, self._origin())
        if network := self.at.agent.networks.get(self.stage.task):
            agent.networks[self.stage.task] = network._replace(origin=agent.origin)
        return agent

    def _origin(self) -> dict[str, object]:
        at, plan = self.at, self.plan
        return {
            "command": plan.command,
            "seed": plan.settings.seed,
            "made": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
            "training_seconds": round(at.seconds),
            "processes": self.cores,
            "steps": at.steps,
            "stages": [f"{self.method_of(stage)} {stage.task}" for stage in plan.stages[: at.stage + 1]],
            "scenarios": list(plan.scenarios),
            "environment": at.agent.environment,
            "versions": versions(),
        } | ({"started_from": at.started_from} if at.started_from else {})


def longest_episode(envs: Sequence[Any]) -> int:
    """In steps, by random play, which ends no phase early."""
    if known := [env.episode_steps for env in envs if isinstance(env, SimultaneousEnv)]:
        return max(known)
    rng = np.random.default_rng(0)
    chance: Any = SimpleNamespace(act=lambda _, mask: rng.choice(np.flatnonzero(mask)))
    largest = copy.deepcopy(envs)
    for env in largest:
        env.source.scenario = at_end(env.source.scenario, "high")
    return max(sum(1 for _ in episode(env, chance, training_seed(rng))) - 1 for env in largest)
