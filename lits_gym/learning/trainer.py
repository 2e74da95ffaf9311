"""The record of one seed's training: its place, its random streams, validation and checkpoints."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from lits_gym.envs.observe.features import Role
from lits_gym.envs.tasks import find_task
from lits_gym.errors import warn
from lits_gym.learning.monitor import Monitor
from lits_gym.learning.run_folder import (
    UNTRAINED,
    Checkpoint,
    Plan,
    read_checkpoint,
    save_checkpoint,
    versions,
)
from lits_gym.learning.settings import network_settings
from lits_gym.learning.validation import Validation, Validator
from lits_gym.network.rates import objective_name
from lits_gym.policies.agent import Agent
from lits_gym.policies.agent_file import load_agent, save_agent
from lits_gym.policies.player_network import PlayerNetwork
from lits_gym.policies.policy import Policy
from lits_gym.policies.scorer import Scorer
from lits_gym.runtime.progress import Progress

IMITATION = "imitation"
_VALIDATIONS = 8
_LEAST_CHECKPOINT_GAP_S = 1.0
SaveModel = Callable[[Path], None]


class Trainer:
    progress: Progress
    method = IMITATION  # or the algorithm of the script's model

    def __init__(self, plan: Plan, folder: Path, cores: int, device: str) -> None:
        self.plan, self.folder, self.cores, self.device = plan, folder, cores, device
        self.settings, self.task = plan.settings, find_task(plan.settings.task)
        if (checkpoint := read_checkpoint(folder)) is None:
            start = load_agent(plan.settings.start_from) if plan.settings.start_from else Agent({})
            checkpoint = Checkpoint(start, start.origin)
        self.at = checkpoint
        self.network: dict[str, Any] = {
            **network_settings(plan.settings, self.at.agent),
            "initial_weights": plan.settings.initial_weights,
        }
        self.monitor, self._validator = Monitor(folder, plan, self.at.steps), Validator(plan)
        self._started, self._saved = time.monotonic() - self.at.seconds, 0.0

    def rng(self, *purpose: int) -> np.random.Generator:
        """A stream that depends only on the seed, the place in the run and `purpose`."""
        place = int(self.method == IMITATION), self.at.steps
        return np.random.default_rng([self.settings.seed, *place, len(purpose), *purpose])

    def take_scorers(self, scorers: Mapping[Role, Scorer], shortlist: int | None) -> None:
        """Give the run's agent these scorers, which learned on this shortlist."""
        self.at.agent = Agent({**self.at.agent.scorers, **scorers}, self._learned_with(shortlist))

    def take_network(self, network: PlayerNetwork) -> None:
        """Make the run's agent of this network alone."""
        self.at.agent = Agent({}, self._learned_with(None))
        self.at.agent.networks[self.task.name] = network

    def _learned_with(self, shortlist: int | None) -> dict[str, Any]:
        environment: dict[str, Any] = {"shortlist": shortlist}
        if objective := self.settings.env.get("objective"):
            environment["objective"] = objective_name(objective)
        if self.settings.other_objectives:
            environment["other_objectives"] = list(map(objective_name, self.settings.other_objectives))
        if overload := self.settings.env.get("overload"):
            environment["overload"] = overload
        return {"environment": environment}

    def record_start(self, player: Policy | None, save_model: SaveModel) -> None:
        """Before the first update: the curve's first point, and the closing table's untrained network."""
        self._validate(player)
        if not self.at.started_from:
            self._save(self.folder / UNTRAINED, player, save_model)

    def record_clone(self) -> None:
        """The agent is a clone, which is the run's result unless learning follows."""
        self.at.seconds, self.at.is_finished = time.monotonic() - self._started, not self.settings.steps
        self._keep_if_best(None, lambda _: None)
        save_checkpoint(self.folder, self.at, None)

    def record_update(
        self,
        steps: int,
        is_last: bool,
        player: Policy | None,
        save_model: SaveModel,
        model_state: Callable[[], Mapping[str, np.ndarray]],
    ) -> None:
        """After an update of so many steps. `player` stands in for the agent, where the model is not one."""
        at, period = self.at, max(self.settings.steps // _VALIDATIONS, 1)
        is_due = is_last or (at.steps + steps) // period > at.steps // period
        at.steps, at.seconds, at.is_finished = at.steps + steps, time.monotonic() - self._started, is_last
        self.progress.update(completed=min(at.steps, self.settings.steps))
        if is_due:
            self._keep_if_best(player, save_model)
        if is_due or time.monotonic() - self._saved > _LEAST_CHECKPOINT_GAP_S:
            with self._unless_in_use():
                save_checkpoint(self.folder, at, model_state())
            self._saved = time.monotonic()

    def _validate(self, player: Policy | None) -> Validation:
        """Add a point to the curve."""
        self.progress.update(status="validating")
        at, validation = self.at, self._validator.validate(player or self._agent())
        self.monitor.log_validation(validation, at.steps)
        where = {"method": self.method, "task": self.task.name, "steps": at.steps}
        at.curve.append(where | {"seconds": round(at.seconds, 1), **validation.point()})
        ratio = validation.ratio_to_expert("agent")
        self.progress.update(status="" if ratio is None else f"{ratio:.3f} × {self.task.baselines.expert}")
        return validation

    def _keep_if_best(self, player: Policy | None, save_model: SaveModel) -> None:
        """Keep the agent, and as the run's own if it is the best so far."""
        at, (score, sign) = self.at, self._validate(player).score()
        if player is None:
            save_agent(self._agent(), self.folder / "checkpoints" / f"step-{at.steps:09}")
        if at.best is None or sign * (score - at.best) > 0:
            with self._unless_in_use(is_needed=at.best is None):
                self._save(self.folder, player, save_model)
                at.best = score

    @staticmethod
    @contextmanager
    def _unless_in_use(is_needed: bool = False) -> Iterator[None]:
        """On Windows a file that another program has open cannot be replaced, and training goes on."""
        try:
            yield
        except PermissionError as error:
            if is_needed:
                raise
            warn(f"{error.filename2 or error.filename}: is in use, so this checkpoint was left out")

    def _save(self, folder: Path, player: Policy | None, save_model: SaveModel) -> None:
        save_model(folder)
        if player is None:
            save_agent(self._agent(), folder / "agent")

    def _agent(self) -> Agent:
        agent = Agent(self.at.agent.scorers, self._origin())
        if network := self.at.agent.networks.get(self.task.name):
            agent.networks[self.task.name] = network._replace(origin=agent.origin)
        return agent

    def _origin(self) -> dict[str, object]:
        at, plan = self.at, self.plan
        methods = [*at.started_from.get("methods", ())]
        methods += [f"imitation of {self.settings.imitate}"] if self.settings.imitate else []
        methods += [self.method] if at.steps else []
        return {
            "command": plan.command,
            "seed": plan.settings.seed,
            "made": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
            "training_seconds": round(at.seconds),
            "processes": self.cores,
            "steps": at.steps,
            "methods": list(dict.fromkeys(methods)),
            "task": self.task.name,
            "scenarios": list(plan.scenarios),
            "environment": at.agent.environment,
            "versions": versions(),
        } | ({"started_from": at.started_from} if at.started_from else {})
