"""The paper's outer loop (Section III-C): TUASA and SMPC, tied by the multipliers.

One schedule serves every preset. It was chosen for the objective on 8 to 24 training instances each of
`paper`, `paper-3kb` and `storm`, among ceilings from 1 to 10, first steps from 0.01 to 0.05, decays of 0.8
and 0.9, and a few starts, floors and values of ρ₂. What matters most is a ceiling above 1, beyond which a
cell turns users away. At λ = 0 SMPC would have nothing to maximise. Larger steps help on `paper-3kb` and cost
a little on `paper`. A decay of 0.9 takes twice as long for no clear gain.
"""

import math
from collections.abc import Callable

import numpy as np

from lits_gym.errors import InputError
from lits_gym.experts.smpc import match_initially, swap_until_stable
from lits_gym.experts.tuasa import DEFAULT_ATTITUDE, Attitude, Tuasa
from lits_gym.network.access import Access, add_users, assignments_of, new_access, objective
from lits_gym.network.allocation import Allocation, Assignment, Link
from lits_gym.network.backhaul import Backhaul, add_links, links_of, new_backhaul
from lits_gym.network.instance import Instance
from lits_gym.network.multipliers import LEAST_MULTIPLIER, DualSchedule
from lits_gym.network.rates import Objective
from lits_gym.network.repair import PAPERS_REPAIR, drop_overload, repair_rule

DEFAULT_SCHEDULE = DualSchedule()


class Pairing:
    """One of TUASA's answers over one of SMPC's."""

    def __init__(self, instance: Instance, users: tuple[Assignment, ...], backhaul: Backhaul) -> None:
        self.users, self.backhaul, self.access = users, backhaul, new_access(instance, backhaul)
        add_users(self.access, users)

    @property
    def allocation(self) -> Allocation:
        return Allocation(assignments_of(self.access), links_of(self.backhaul))

    def repaired_objective(self, drop: Callable[[Access], int]) -> float:
        """Repairs `access` in place. `users` stays whole, for other links may carry more of them."""
        drop(self.access)
        return objective(self.access)


def dual_loop(
    instance: Instance,
    *,
    links: tuple[Link, ...] | None = None,
    attitude: Attitude = DEFAULT_ATTITUDE,
    schedule: DualSchedule = DEFAULT_SCHEDULE,
    repair: str = PAPERS_REPAIR,
    objective: Objective | str | None = None,
) -> Allocation:
    """The paper's scheme: TUASA and SMPC under updates of λ. Returns the best repaired iterate.

    Users and links are found apart, so each is also tried with the other half of the best answer so far.

    Args:
        instance: The network.
        links: Hold the backhaul at these, so that only TUASA runs.
        attitude: The preference in both matchings.
        schedule: The start, the steps and the end of λ's updates.
        repair: "slowest" is the paper's rule, and "cheapest" the other.
        objective: A `Utility` or a named one, for "cheapest" to go by. All else keeps to the paper's.
    """
    drop = repair_rule(instance, repair, objective)
    return best_pairing(instance, links, attitude, schedule, drop).allocation


def best_pairing(
    instance: Instance,
    links: tuple[Link, ...] | None = None,
    attitude: Attitude = DEFAULT_ATTITUDE,
    schedule: DualSchedule = DEFAULT_SCHEDULE,
    drop: Callable[[Access], int] = drop_overload,
) -> Pairing:
    """`dual_loop`'s answer, which also holds the users that it had before repair."""
    if not (0 < schedule.decay < 1 and schedule.tolerance > 0 and 0 <= schedule.first_step < math.inf):
        raise InputError(
            f"the dual loop needs 0 < decay < 1, tolerance > 0 and a finite step, not {schedule}"
        )
    if not (0 <= schedule.start < math.inf and schedule.ceiling >= LEAST_MULTIPLIER):
        raise InputError(
            f"the dual loop needs a finite start from 0 and a ceiling from {LEAST_MULTIPLIER}, not {schedule}"
        )
    tuasa = Tuasa(instance, attitude)
    multipliers = np.full(instance.cells, float(schedule.start))
    backhaul = new_backhaul(instance, math.nan)  # no λ equals these weights, so SMPC runs at first
    add_links(backhaul, links or ())
    best, iteration = None, 0
    while True:
        weights = multipliers[instance.first_lsc :]
        if links is None and not np.array_equal(weights, backhaul.weight):  # same weights, same answer
            backhaul = new_backhaul(instance, weights)
            match_initially(backhaul, attitude)
            swap_until_stable(backhaul)
        users = tuasa.run(multipliers).users
        latest = Pairing(instance, users, backhaul)
        multipliers = schedule.update(multipliers, latest.access, iteration)
        pairings = [latest] if best is None else [best, latest]
        if best is not None and best.backhaul is not backhaul:
            pairings += [Pairing(instance, users, best.backhaul), Pairing(instance, best.users, backhaul)]
        best = max(pairings, key=lambda pairing: pairing.repaired_objective(drop))
        if schedule.step(iteration) - schedule.step(iteration + 1) < schedule.tolerance:
            return best
        iteration += 1
