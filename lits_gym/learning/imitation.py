"""Cloning a policy: its episodes are recorded, and the agent is fitted to them by maximum likelihood."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from gymnasium import spaces

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.seeds import training_seed
from lits_gym.envs.observe.shortlist import DEFAULT_SHORTLIST
from lits_gym.envs.tasks import Task, find_task
from lits_gym.errors import InputError
from lits_gym.learning.episodes import LARGEST_USERS, patches
from lits_gym.learning.network import ScoringPolicy
from lits_gym.learning.trainer import Trainer
from lits_gym.network.scenario import Scenario
from lits_gym.policies.env_arguments import env_for
from lits_gym.policies.experts import SolverPolicy
from lits_gym.policies.lookup import make_policy
from lits_gym.policies.policy import Policy, episode
from lits_gym.policies.rematch import RematchPolicy
from lits_gym.policies.scorer import shortlist_of
from lits_gym.runtime.progress import Progress

_CLONED_STEPS = 40_000  # for each task
_BATCH, _EPOCHS, _LEARNING_RATE = 256, 10, 1e-2


def check_teacher(name: str, task: Task) -> None:
    """Refuse, before a run starts, a policy whose moves cannot be recorded."""
    if isinstance(make_policy(name), SolverPolicy | RematchPolicy) and not task.is_single_slot:
        raise InputError(
            f"over many slots, {name} sets whole matchings and makes no moves: imitate local-search"
        )


def imitate(trainer: Trainer, quiet: bool) -> None:
    """Make the run's agent a clone of its teacher, on its task and on any that is learned beside that."""
    settings, companion = trainer.settings, trainer.task.training.companion
    tasks = [find_task(companion[0]), trainer.task] if companion else [trainer.task]
    scenarios, rng = patches(settings, list(trainer.plan.scenarios.values()), LARGEST_USERS), trainer.rng()
    with Progress("" if quiet else f"imitating {settings.imitate}", len(tasks)) as trainer.progress:
        for task in tasks:
            _clone(trainer, task, _record(trainer, task, scenarios, rng), rng)
            trainer.progress.advance()
        if not settings.steps:
            trainer.monitor.log_settings(trainer.method)
        trainer.record_clone()


def _record(
    trainer: Trainer, task: Task, scenarios: Sequence[Scenario], rng: np.random.Generator
) -> np.ndarray:
    name, arguments = str(trainer.settings.imitate), trainer.settings.env_settings_for(task.name)
    if isinstance(teacher := make_policy(name), SolverPolicy):  # whose moves need not be on a shortlist
        arguments.pop("shortlist", None)
    envs = [env_for(teacher, task, scenario=each, **arguments) for each in scenarios]
    kept = [
        each for each in itertools.islice(_examples(envs, teacher, rng), _CLONED_STEPS) if each is not None
    ]
    if not kept:
        raise InputError(f"{name} played only masked actions, so there is nothing to clone")
    return np.array(kept)


def _clone(trainer: Trainer, task: Task, recorded: np.ndarray, rng: np.random.Generator) -> None:
    examples, layout = torch.tensor(recorded, device=trainer.device), task.env_class.layout
    torch.manual_seed(int(rng.integers(2**31)))
    space = layout.space(1 + DEFAULT_SHORTLIST)
    student = ScoringPolicy(space, spaces.Discrete(1 + DEFAULT_SHORTLIST), lambda _: 0.0, **trainer.network)
    student.to(trainer.device).adopt(trainer.at.agent.scorers_for(task.training.turns, layout))
    for epoch in range(_EPOCHS):
        student.optimizer.param_groups[0]["lr"], losses = _LEARNING_RATE * (1.0 - epoch / _EPOCHS), []
        for batch in np.array_split(rng.permutation(len(examples)), max(len(examples) // _BATCH, 1)):
            loss = -student.log_probabilities(examples[batch])[:, 0].mean()
            student.optimizer.zero_grad()
            loss.backward()
            student.optimizer.step()
            losses.append(loss.item())
        trainer.monitor.log({f"imitation/{task.name}_loss_by_epoch": np.mean(losses)}, epoch + 1)
    temperature_on = trainer.settings.temperature_on
    scorers = {layout.role(turn): student.export(turn, temperature_on(turn)) for turn in task.training.turns}
    trainer.take_scorers(scorers, DEFAULT_SHORTLIST)


def _examples(
    envs: list[MatchingEnv], teacher: Policy, rng: np.random.Generator
) -> Iterator[np.ndarray | None]:
    """For each step: an observation whose first row is the teacher's choice, and the rest a shortlist."""
    for env in itertools.cycle(envs):
        turns = ((env.turn, step) for step in episode(env, teacher, training_seed(rng)))
        for (turn, before), (_, step) in itertools.pairwise(turns):
            if step.info["masked_action"] or turn is None:
                yield None
                continue
            context, rows = env.layout.split(before.observation)
            listed = dict.fromkeys(
                [int(step.action), *shortlist_of(rows, turn, env.layout, DEFAULT_SHORTLIST)]
            )
            example = np.concatenate([context, rows[list(listed)].ravel()])
            yield np.pad(example, (0, env.layout.size(1 + DEFAULT_SHORTLIST) - len(example)))
