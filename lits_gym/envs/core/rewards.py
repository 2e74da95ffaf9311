"""The value that the players work for, its change as the reward, and the metrics of `info`."""

from typing import Any, NamedTuple

import numpy as np

from lits_gym.network.access import Access, objective
from lits_gym.network.backhaul import Backhaul, terminal_mbps, weighted_capacity_mbps
from lits_gym.network.multipliers import Multipliers, lagrangian_parts
from lits_gym.network.objective import UtilityTable, is_tabulated, objective_of, terminal_worth
from lits_gym.runtime.compiled import inline_kernel, kernel, large_kernel
from lits_gym.runtime.overrides import overridden

PARTS = ("sum_rate", "users", "backhaul")  # of the value, and so of the reward
_LOW_SHARE = 0.05  # the percentile of the users' rates that is reported

_INFO = {
    **{"lagrangian": float, "sum_rate_mbps": float, "users": int, "overload_mbps": float},
    **{"masked_action": bool, "swap_type": int, "multiplier_jump": float},
    **dict.fromkeys(("objective", "backhaul_mbps", "jain_index", "rate_5th_percentile_mbps"), float),
    **{f"reward_{part}": float for part in (*PARTS, "own")},
    "cost": float,  # the overload that a step left, before any repair
}
INFO_KEYS = tuple(_INFO)
REPORT = np.dtype(
    [
        *_INFO.items(),
        ("settlement", float),
        ("action", int),
        ("is_due", bool),  # the turn ended a sweep, and the environment has work to do before the next one
    ],
    align=True,
)


class RewardState(NamedTuple):
    report: np.ndarray  # (1,) of REPORT
    value: np.ndarray  # (parts,) as last read
    change: np.ndarray  # (parts,) at the last reading, times `scale`
    paid: np.ndarray  # (parts,) the rewards in this slot so far
    own_lead: np.ndarray  # (1,) by how much the user's objective adds to `value`, as last read
    scale: float  # of the reward
    lowest_mbps: np.ndarray  # work space


def new_reward_state(report: np.ndarray, users: int, scale: float) -> RewardState:
    value, change, paid = (np.zeros(len(PARTS)) for _ in range(3))
    return RewardState(
        report,
        value,
        change,
        paid,
        np.zeros(1),
        float(scale),
        np.zeros(int(_LOW_SHARE * users) + 2),
    )


def reward_of(report: Any) -> Any:
    """Of one report, or of an array of them."""
    return (
        report["reward_sum_rate"] + report["reward_users"] + report["reward_backhaul"] + report["reward_own"]
    )


@inline_kernel
def begin_step(rewards: RewardState, action: int, is_masked: bool) -> None:
    report = rewards.report[0]
    report["action"], report["masked_action"], report["swap_type"] = action, is_masked, 0
    report["reward_sum_rate"] = report["reward_users"] = report["reward_backhaul"] = 0.0
    report["reward_own"] = report["multiplier_jump"] = report["settlement"] = 0.0


@inline_kernel
def add_reward(report: np.ndarray, parts: np.ndarray) -> None:
    report[0]["reward_sum_rate"] += parts[0]
    report[0]["reward_users"] += parts[1]
    report[0]["reward_backhaul"] += parts[2]


@inline_kernel
def backhaul_value(task: Any, backhaul: Backhaul) -> float:
    """What the antennas work for where there are no users: Σ λ C̃. A task may override it."""
    return weighted_capacity_mbps(backhaul)


@large_kernel
def update_value(
    rewards: RewardState,
    access: Access,
    backhaul: Backhaul,
    multipliers: Multipliers,
    task: Any,
    has_users: bool,
    pays: bool,
) -> None:
    """Work out the Lagrangian again, or without users `backhaul_value`. If `pays`, the change is a reward."""
    report, utility, backhaul_mbps = rewards.report[0], access.utility, 0.0
    for antenna in range(len(backhaul.link_mbps)):
        backhaul_mbps += backhaul.link_mbps[antenna]
    if has_users:
        sum_rate_mbps, users, priced, overload_mbps = lagrangian_parts(access, multipliers)
        priced *= utility.scale  # so that λ keeps its weight beside an objective of another size
    else:
        sum_rate_mbps, users, overload_mbps = 0.0, 0, 0.0
        # Under a `Utility` the weights only steer power control.
        priced = backhaul_mbps if is_tabulated(utility) else overridden(task, backhaul_value)(task, backhaul)
    parts = (sum_rate_mbps, objective_of(access.user_value_mbps, 0.0, users), priced)
    for part in range(len(parts)):
        rewards.change[part], rewards.value[part] = (
            rewards.scale * (parts[part] - rewards.value[part]),
            parts[part],
        )
        rewards.paid[part] += pays * rewards.change[part]
    if pays:
        add_reward(rewards.report, rewards.change)
    report["sum_rate_mbps"], report["users"], report["overload_mbps"] = sum_rate_mbps, users, overload_mbps
    report["objective"] = objective_of(access.user_value_mbps, sum_rate_mbps, users)
    report["lagrangian"], report["backhaul_mbps"] = report["objective"] + priced, backhaul_mbps
    report["cost"] = overload_mbps
    if is_tabulated(utility):
        own = objective(access) if has_users else terminals_objective(backhaul, utility)
        put_own_objective(rewards, utility.scale * own, has_users, pays)


@inline_kernel
def put_own_objective(rewards: RewardState, own: float, has_users: bool, pays: bool) -> None:
    """Put a value of the user's objective in the place of Σ R + μ · users, or without users of Σ λ C̃."""
    report, value = rewards.report[0], rewards.value
    report["objective"], report["lagrangian"] = own, own + has_users * value[2]
    lead = report["lagrangian"] - (value[0] + value[1] + value[2])
    report["reward_own"] += pays * (lead - rewards.own_lead[0])
    rewards.own_lead[0] = lead


@inline_kernel
def terminals_objective(backhaul: Backhaul, utility: UtilityTable) -> float:
    """On the backhaul task, over the table's scale."""
    total = 0.0
    for terminal in range(len(backhaul.weight)):
        total += terminal_worth(
            utility, terminal, terminal_mbps(backhaul.link_mbps, backhaul.max_links, terminal)
        )
    return total


@kernel
def note_fairness(rewards: RewardState, access: Access) -> None:
    """After `update_value`: Jain's index over all users, and NumPy's percentile over those served."""
    served = rewards.report[0]["users"]
    position = _LOW_SHARE * max(served - 1, 0)
    below, lowest = int(position), rewards.lowest_mbps
    for place in range(below + 2):
        lowest[place] = np.inf
    total, squares = 0.0, 0.0
    for subchannel in range(np.uint64(len(access.busy_count))):
        for busy in range(np.uint64(access.busy_count[subchannel])):
            cell, place = np.uint64(access.busy_cells[subchannel, busy]), below + 1
            rate_mbps = access.rate_mbps[subchannel, cell]
            total, squares = total + rate_mbps, squares + rate_mbps * rate_mbps
            if rate_mbps < lowest[place]:
                while place and lowest[place - 1] > rate_mbps:
                    lowest[place], place = lowest[place - 1], place - 1
                lowest[place] = rate_mbps
    low_mbps = lowest[below] if served else 0.0
    if served > 1:
        low_mbps += (position - below) * (lowest[below + 1] - low_mbps)
    rewards.report[0]["jain_index"] = total * total / (len(access.cell) * squares) if squares else 0.0
    rewards.report[0]["rate_5th_percentile_mbps"] = low_mbps
