"""The switches by which the environments and their arguments differ in compiled code."""

from typing import NamedTuple

# What swaps are judged by. Without users: Σ λ C̃, or a `Utility` of the terminals' C̃. With them: the
# Lagrangian, with headroom to rank the swaps.
BY_CAPACITY, BY_UTILITY, BY_HEADROOM = range(3)
LEAST_OVERLOAD_MBPS = 1e-9  # a move that adds less is open. Far below what repair acts on, as it can add up.


class Rules(NamedTuple):
    has_users: bool
    is_shortlist: bool
    judged_by: int
    equal_power: bool
    is_dual: bool  # λ changes after each sweep
    masks_overload: bool = False
    pair_tries: int = 0  # how many moves of two users are worked out on a turn
    first_pair: int = 0  # the first move of two users
    headroom_shift: int = 0  # how many columns stand between `SwapFeature` and those of headroom
    has_state: bool = False  # the critic's
    shows_objective: bool = False  # whether the state ends with `ObjectiveFeature`
    has_running_fairness: bool = False  # Jain's index and the percentile follow each move
