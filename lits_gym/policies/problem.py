"""The problem that every policy is judged on."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from lits_gym.envs.tasks import Task
from lits_gym.network.allocation import Allocation
from lits_gym.network.estimate import checked_error_db
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective, find_objective, own_value_of, table_for
from lits_gym.network.repair import checked_repair, repair
from lits_gym.network.scoring import score

PROBLEM_ARGUMENTS = ("objective", "repair", "channel_error_db")


class Problem(NamedTuple):
    task: Task
    objective: Objective | None
    repair: str | None  # if the user has named a rule
    channel_error_db: float

    @classmethod
    def of(cls, task: Task, settings: Mapping[str, Any], instance: Instance) -> Self:
        """From the environment's arguments, which it checks."""
        objective = find_objective(settings.get("objective"))
        table_for(objective, instance, task.has_users)  # which checks a utility
        rule, error_db = settings.get("repair"), settings.get("channel_error_db", 0.0)
        return cls(
            task, objective, None if rule is None else checked_repair(rule), checked_error_db(error_db)
        )

    def value(self, instance: Instance, allocation: Allocation) -> float:
        """What a feasible allocation is judged by."""
        if self.objective is None:
            return getattr(score(instance, allocation), self.task.columns.main)
        return own_value_of(self.objective, instance, allocation, self.task.has_users)

    def repaired(self, instance: Instance, allocation: Allocation) -> Allocation:
        if not self.task.has_users:
            return allocation
        return repair(instance, allocation, checked_repair(self.repair), self.objective)
