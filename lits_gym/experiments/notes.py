"""The lines under a table, which say how its rows came about."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from lits_gym.envs.tasks import Task
from lits_gym.envs.tasks.columns import REPAIR_COLUMNS
from lits_gym.errors import InputError
from lits_gym.experiments.table import Caveat, Table
from lits_gym.network.rates import objective_name
from lits_gym.policies.agent import Agent
from lits_gym.policies.env_arguments import arguments_for
from lits_gym.policies.experts import BestResponse, SolverPolicy, is_own_solver
from lits_gym.policies.policy import Policy
from lits_gym.runtime.references import absolute_reference, is_reference, reference_to

_EPISODE_BOUND = ("weights", "equal_power", "start")  # they change the problem, but only in an environment


def table_notes(table: Table, players: Mapping[str, Policy]) -> list[str]:
    """`players` has the policy of each row, or of each of its training seeds, by label."""
    rows, notes = {row: [players[each] for each in table.seeds[row]] for row in table.printed}, list[str]()
    for count in sorted({len(each) for each in rows.values()} - {1}):
        labels = ", ".join(row for row, each in rows.items() if len(each) == count)
        notes.append(
            Caveat(f"Over {count} training seeds, the intervals of {labels} cover both seeds and instances.")
        )
    solvers = [
        row for row, each in rows.items() if isinstance(each[0], SolverPolicy) and _is_built_in(each[0])
    ]
    if solvers and table.task.is_single_slot and REPAIR_COLUMNS.keys() & table.columns:
        notes.append(f"These rows repair their own answers, which is not counted: {', '.join(solvers)}.")
    for seed in range(max(map(len, rows.values()))):  # mostly alike, but a row may list any policies
        one_each = {row: each[seed % len(each)] for row, each in rows.items()}
        notes += _policy_notes(table.task, one_each)
        notes += _setting_notes(table.task, one_each, table.comparison.env_settings)
    return [*dict.fromkeys(notes), *table.comparison.notes]


def _is_built_in(policy: Policy) -> bool:
    return type(policy).__module__.startswith("lits_gym.") and not is_own_solver(policy)


def _policy_notes(task: Task, players: Mapping[str, Policy]) -> list[str]:
    notes = []
    for label, policy in players.items():
        methods = policy.origin_on(task).get("methods") if isinstance(policy, Agent) else None
        if methods and methods != ["PPO"]:
            notes.append(f"{label} was trained by {' and '.join(map(str, methods))}.")
        if _is_built_in(policy) and (name := getattr(policy, "name", "")) in task.baselines.notes:
            note = f"{label} {task.baselines.notes[name]}"  # any advice follows a semicolon
            notes.append(Caveat(note, re.sub(";.*", ".", note)))
    return notes


def _setting_notes(task: Task, players: Mapping[str, Policy], settings: Mapping[str, Any]) -> list[str]:
    notes = []
    if usual := (task.env_arguments() | dict(settings)).get("actions"):
        forms = {
            label: arguments_for(each, task, settings).get("actions", usual)
            for label, each in players.items()
        }
        for form in sorted({*forms.values()} - {usual}):
            notes.append(
                f"With actions={form}: {', '.join(label for label in forms if forms[label] == form)}."
            )
    if task.columns.sign < 0:
        notes.append(Caveat(f"Ratios are of the {task.columns.label}, so less is better."))
    unseen = [name for name in _EPISODE_BOUND if settings.get(name) is not None]
    solvers = [label for label, each in players.items() if isinstance(each, SolverPolicy)]
    if unseen and solvers:
        notes.append(
            f"These rows play no episodes, and so lack {' and '.join(unseen)}: {', '.join(solvers)}."
        )
    if "weights" in unseen and not settings.get("objective"):
        notes.append("The other rows follow the weights, and the table's capacity is not weighted.")
    if settings.get("channel_error_db"):
        notes.append(
            Caveat("Every row decides on the same estimate, and is repaired and scored on the true channels.")
        )
    if settings.get("objective"):
        known = {label: each for label, each in players.items() if not is_own_solver(each)}
        notes += _objective_notes(task, known, settings["objective"])
    return notes


def _objective_notes(task: Task, players: Mapping[str, Policy], given: Any) -> list[str]:
    """Who did not follow a user's objective. Of users' own policies and models, only what is known."""
    names = _names_of(given)
    others, shown, not_shown = list[str](), list[str](), list[str]()
    for label, policy in players.items():
        if type(policy) is Agent:
            learned_on = policy.origin_on(task).get("environment", {})
            trained_on = learned_on.get("objective")
            if {trained_on, *learned_on.get("other_objectives", ())}.isdisjoint(names):
                others.append(f"{label} (trained on {trained_on})" if trained_on else label)
        elif hasattr(policy, "follows_objective"):  # a task's own baseline
            others += [] if policy.follows_objective(objective_name(given)) else [label]
        elif not (_is_built_in(policy) and isinstance(policy, BestResponse | SolverPolicy)):
            (not_shown if task.is_simultaneous else shown).append(label)
        elif isinstance(policy, SolverPolicy) and policy.solver.is_blind:
            others.append(label)
    groups = {
        f"These rows did not follow the objective {objective_name(given)}": others,
        "These were shown its gains": shown,
        "These were not shown its gains": not_shown,
    }
    notes = [f"{text}: {', '.join(labels)}." for text, labels in groups.items() if labels]
    if others:
        blind = ", ".join(each.partition(" (trained on ")[0] for each in others)
        notes[0] = Caveat(notes[0], f"These methods do not maximise the objective: {blind}.")
    return notes


def _names_of(given: Any) -> list[str]:
    """Those under which an agent's origin may have the objective."""
    if isinstance(given, str):
        return (
            [absolute_reference("objective", given), given]
            if is_reference(given)
            else [objective_name(given)]
        )
    with suppress(InputError):  # it is in no file
        return [objective_name(given), reference_to("objective", given)]
    return [objective_name(given)]
