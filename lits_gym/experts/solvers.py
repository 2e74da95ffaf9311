"""The experts by name, as solvers from an instance to a feasible allocation."""

import copy
from typing import Literal, Self

import numpy as np

from lits_gym.experts.anneal import anneal, anneal_backhaul
from lits_gym.experts.dual_loop import dual_loop
from lits_gym.experts.simple import free_links, free_users
from lits_gym.experts.smpc import smpc
from lits_gym.network.allocation import Allocation, Link
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective, utility_of
from lits_gym.network.repair import PAPERS_REPAIR
from lits_gym.network.utility import Utility

SlotTask = Literal["joint", "association", "backhaul"]


class Solver:
    """SMPC at equal weights for the links, then users on their strongest free units. Subclasses differ."""

    plays_smpc = True  # its answer to the backhaul task is SMPC's
    is_blind = True  # to the user's objective, though its cheapest repair goes by a utility
    moves: int | None = None
    objective: Objective | None = None
    repair: str | None = None  # if the user has named a rule

    def configured(
        self, *, moves: int | None = None, objective: Objective | None = None, repair: str | None = None
    ) -> Self:
        """A copy with these settings.

        Args:
            moves: The budget, if it is a solver that searches and has none of its own.
            objective: What to maximise. Default: the paper's objective.
            repair: "slowest" or "cheapest". Default: the first for TUASA, and else the second.
        """
        solver = copy.copy(self)
        solver.moves = self.moves or moves
        solver.objective, solver.repair = objective, repair
        return solver

    @property
    def utility(self) -> Utility | None:
        return utility_of(self.objective)

    def connect(self, instance: Instance, rng: np.random.Generator) -> tuple[Link, ...]:
        """Links for the largest Σ C̃."""
        return smpc(instance).links

    def associate(self, instance: Instance, links: tuple[Link, ...], rng: np.random.Generator) -> Allocation:
        """Users over the given links."""
        return free_users(instance, links, None, self.repair, self.utility)

    def solve_jointly(self, instance: Instance, rng: np.random.Generator) -> Allocation:
        return self.associate(instance, self.connect(instance, rng), rng)

    def solve(self, instance: Instance, task: SlotTask, rng: np.random.Generator) -> Allocation:
        if task == "backhaul":
            return Allocation(links=self.connect(instance, rng))
        if task == "association":
            return self.associate(instance, smpc(instance).links, rng)
        return self.solve_jointly(instance, rng)


class TuasaSolver(Solver):
    """TUASA in the dual loop, over a backhaul that is held fixed."""

    def associate(self, instance: Instance, links: tuple[Link, ...], rng: np.random.Generator) -> Allocation:
        return dual_loop(instance, links=links, repair=self.repair or PAPERS_REPAIR, objective=self.utility)


class TuasaSmpcSolver(TuasaSolver):
    """The paper's scheme: both algorithms in the dual loop."""

    def solve_jointly(self, instance: Instance, rng: np.random.Generator) -> Allocation:
        return dual_loop(instance, repair=self.repair or PAPERS_REPAIR, objective=self.utility)


class GreedySolver(Solver):
    plays_smpc = False

    def connect(self, instance: Instance, rng: np.random.Generator) -> tuple[Link, ...]:
        return free_links(instance)


class RandomSolver(Solver):
    plays_smpc = False

    def connect(self, instance: Instance, rng: np.random.Generator) -> tuple[Link, ...]:
        return free_links(instance, rng)

    def associate(self, instance: Instance, links: tuple[Link, ...], rng: np.random.Generator) -> Allocation:
        return free_users(instance, links, rng, self.repair, self.utility)


class AnnealSolver(Solver):
    """Simulated annealing for `moves` moves, or by default for a number that grows with the instance."""

    plays_smpc, is_blind = False, False

    def __init__(self, moves: int | None = None) -> None:
        self.moves = moves

    def connect(self, instance: Instance, rng: np.random.Generator) -> tuple[Link, ...]:
        return anneal_backhaul(instance, rng, self.moves, self.objective)

    def associate(self, instance: Instance, links: tuple[Link, ...], rng: np.random.Generator) -> Allocation:
        return anneal(instance, rng, self.moves, links, self.objective, self.repair)

    def solve_jointly(self, instance: Instance, rng: np.random.Generator) -> Allocation:
        return anneal(instance, rng, self.moves, None, self.objective, self.repair)


SOLVERS: dict[str, Solver] = {
    "tuasa-smpc": TuasaSmpcSolver(),
    "tuasa": TuasaSolver(),
    "smpc": Solver(),
    "greedy": GreedySolver(),
    "random": RandomSolver(),
    "anneal": AnnealSolver(),
}
