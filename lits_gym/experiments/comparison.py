"""A comparison to run: which policies play which problem."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.hooks import hooks_in
from lits_gym.envs.tasks import find_task
from lits_gym.errors import InputError, require_count
from lits_gym.experiments.rows import Entrant, Entrants, Rows
from lits_gym.network.rates import find_objective, objective_name, utility_of
from lits_gym.network.scenario import Scenario
from lits_gym.policies.agent import Agent
from lits_gym.policies.evaluation import DEFAULT_BUDGET, Budget
from lits_gym.policies.experts import is_own_solver
from lits_gym.policies.lookup import make_policy
from lits_gym.policies.own_metrics import Metric
from lits_gym.policies.policy import Policy

MAX_EPISODES = 1_000_000  # every episode's job and metrics are held in memory


@dataclass(frozen=True)
class Comparison:
    """The task's expert and its rival take part too, unless `is_alone`."""

    task: str
    scenario_name: str
    scenario: Scenario
    policies: Entrants  # a mapping gives each its label
    episodes: int = 30
    first_seed: int = 0
    budget: Budget = DEFAULT_BUDGET
    reference: Entrant | None = None  # the label or policy that ratios are taken against, if not the expert
    gaps: bool = False  # add `anneal`, and the gap to it, to the exact optimum and to the bound
    env_settings: Mapping[str, Any] = field(default_factory=dict)
    keeps_allocations: bool = False
    versions: Mapping[str, str] = field(default_factory=dict)  # by name, in place of `policy_version`
    notes: Sequence[str] = ()  # for its table, besides those on the rows
    metrics: Mapping[str, Metric] = field(default_factory=dict)  # the user's own, by their names
    unprinted: Collection[str] = ()  # the labels of rows that only the data has
    for_own_task: Mapping[str, str] = field(default_factory=dict)  # more rows, which a second table lacks
    is_alone: bool = False

    def __post_init__(self) -> None:
        episodes = require_count("episodes", self.episodes, 1, MAX_EPISODES)
        first_seed = require_count("the first of the evaluation seeds", self.first_seed, 0)
        counts = {name: each and require_count(name, each, 1) for name, each in vars(self.budget).items()}
        vars(self).update(episodes=episodes, first_seed=first_seed, budget=Budget(**counts))

    def rows(self) -> Rows:
        rows, baselines = Rows.of(self.policies), find_task(self.task).baselines
        for label, name in self.for_own_task.items():
            rows.add(label, name)
        if self.reference is not None and rows.find(self.reference) is None:
            rows.add_unlabelled(self.reference)
        standard = [] if self.is_alone else [baselines.expert, baselines.rival]
        for name in [*standard, *["anneal"] * self.gaps]:
            if rows.label_of(name) is None:
                rows.add_unlabelled(name)
        if not rows:
            raise InputError("without the standard rows there is no policy to play; name one")
        return rows

    def entrants(self) -> dict[str, str | Policy]:
        """By label: the name or the object of each policy that plays. Each training seed has a label."""
        return {label: each for seeds in self.rows().seeds().values() for label, each in seeds.items()}

    def reference_label(self) -> str:
        """By default the expert's, or in a table without it the first row's."""
        rows, expert = self.rows(), find_task(self.task).baselines.expert
        label = rows.label_of(expert) if self.reference is None else rows.find(self.reference)
        return next(iter(rows)) if label is None else label


def comparisons_for(comparison: Comparison) -> list[Comparison]:
    """The comparison and, after a joint one, the backhaul task alone.

    That is left out under a `Utility`, if an agent has not learned it, and beside a user's solver, which
    cannot tell that it is asked for something else.
    """
    objective = comparison.env_settings.get("objective")
    if find_task(comparison.task).name != "joint" or utility_of(find_objective(objective)):
        return [comparison]
    players = list(map(make_policy, comparison.entrants().values()))
    if any(map(is_own_solver, players)):
        return [comparison]
    if any(isinstance(each, Agent) and not each.can_play(find_task("backhaul")) for each in players):
        return [comparison]

    def alone(policy: Any) -> Any:
        is_tuasa = isinstance(policy, str) and policy.lower().removesuffix("-smpc") == "tuasa"
        return "smpc" if is_tuasa else policy

    def stays(label: Any, policy: Any) -> bool:  # without users, local search is best response
        return (
            not isinstance(policy, str) or policy.lower() != "local-search" or label == comparison.reference
        )

    given = comparison.policies
    policies: Any = (
        {
            alone(label) if label == each else label: alone(each)
            for label, each in given.items()
            if stays(label, each)
        }
        if isinstance(given, Mapping)
        else [alone(each) for each in given if stays(each, each)]
    )
    if comparison.is_alone and not policies:
        return [comparison]
    settings = find_task("backhaul").settings_from(find_task("joint"), comparison.env_settings)
    backhaul = dataclasses.replace(
        comparison,
        task="backhaul",
        policies=policies,
        reference=alone(comparison.reference),
        env_settings=settings,
        metrics={},
        for_own_task={},
        notes=[f"This table is of backhaul capacity, not of {objective_name(objective)}."]
        if objective
        else (),
    )
    return [comparison, backhaul]


def checked_env(comparison: Comparison) -> MatchingEnv:
    """The task's environment, so that bad settings fail at once."""
    task = find_task(comparison.task)
    if comparison.gaps and "channels" in hooks_in(comparison.env_settings):
        raise InputError(
            "the searches and the bound know only the paper's channels, so there are no gaps to show"
        )
    if comparison.gaps and not task.is_single_slot:
        raise InputError(
            f"there is no search or bound for the {task.name} task, so there are no gaps to show"
        )
    settings = {**comparison.budget.env_settings, **comparison.env_settings}
    return task.make_env(scenario=comparison.scenario, **settings)
