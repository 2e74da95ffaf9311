"""Solving an instance with any policy, and measuring the result."""

import copy
import functools
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.tasks import Task, find_task
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.envs.tasks.single_slot.slot_env import SlotEnv
from lits_gym.errors import InputError, require_count, warn
from lits_gym.experts.solvers import AnnealSolver, SlotTask
from lits_gym.network.allocation import Allocation
from lits_gym.network.estimate import estimate_of
from lits_gym.network.generate import generate
from lits_gym.network.instance import Instance
from lits_gym.network.rates import Objective, utility_of
from lits_gym.network.scenario import Scenario, load_scenario
from lits_gym.network.scoring import Score, score
from lits_gym.network.snapshots import Rates
from lits_gym.policies.agent import Agent
from lits_gym.policies.env_arguments import env_for
from lits_gym.policies.experts import BestResponse, SolverPolicy, is_own_solver
from lits_gym.policies.local_search import LocalSearch
from lits_gym.policies.lookup import make_policy
from lits_gym.policies.own_solver import SolverFunction
from lits_gym.policies.policy import Policy, play
from lits_gym.policies.problem import PROBLEM_ARGUMENTS, Problem
from lits_gym.runtime.clock import processor_seconds
from lits_gym.runtime.storage import naming


@dataclass(frozen=True)
class Budget:
    """How much work a policy may do on one instance."""

    sweeps: int | None = None
    """The most consecutive sweeps, for policies that play. Default: the environment's."""
    samples: int = 1
    """Episodes that such a policy plays on each instance; the best counts."""
    moves: int | None = None
    """Moves that `anneal` tries. Default: about 20 seconds' worth on `paper`."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                require_count(name, value, 1)

    @property
    def env_settings(self) -> dict[str, int]:
        return {} if self.sweeps is None else {"sweeps": self.sweeps}


class Measured(NamedTuple):
    metrics: dict[str, float]
    allocation: Allocation | None = None  # in a single-slot task
    user_mbps: np.ndarray | None = None  # in a task with users: each one's rate, over many slots its mean


DEFAULT_BUDGET = Budget()


def solve(
    instance: Instance,
    policy: str | Path | Policy | SolverFunction = "tuasa-smpc",
    task: str = "joint",
    *,
    objective: Objective | str | None = None,
    repair: str | None = None,
    rounds: int | None = None,
    seed: int = 0,
    sweeps: int | None = None,
    samples: int = 1,
    moves: int | None = None,
    set: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Allocation:
    """A feasible allocation. A solver answers at once, and any other policy plays the environment.

    Args:
        instance: The network.
        policy: A policy, a solver, or a name that `make_policy` takes.
        task: "joint", "association" or "backhaul".
        objective: A `Utility`, "proportional-fair", "qos:4", or a function of `Rates`. Default: the paper's.
            `best-response`, `local-search` and `anneal` follow it.
        repair: "cheapest" or "slowest". Default: the first, but TUASA keeps the second, which is the paper's.
        rounds: Of swaps and then users, in the joint task. Default: the environment's.
        seed: For a policy that draws random numbers, and for the estimate under `channel_error_db`.
        sweeps: In a phase. Default: the environment's.
        samples: Episodes to play; the best counts.
        moves: The budget of `anneal`.
        set: The environment's arguments, as in `{"swap_sweeps": 2}`, for a policy that plays it.
            `channel_error_db` holds for every policy.
        **arguments: The same, as keywords.
    """
    found = find_task(task)
    if not found.is_single_slot:
        raise InputError(f"the {found.name} task spans many slots, so one instance cannot pose it")
    player = make_policy(policy)
    named = {"objective": objective, "repair": repair, "rounds": rounds}
    given = {**(set or {}), **arguments}
    changes, arguments = split_settings(found, given, sweeps=sweeps, **named)
    for name in changes.keys() | (given.keys() & {"channels"}):
        raise InputError(f"solve answers the instance as it is, so it takes no {name}")
    if isinstance(player, SolverPolicy):
        for name in given.keys() - {*PROBLEM_ARGUMENTS, "rounds", "overload"}:
            raise InputError(f"a solver plays no episodes, so it takes no {name}")
        for name in arguments.keys() & {"rounds", "overload"}:
            warn(f"{name} has no effect on a solver, which plays no episodes")
    budget = Budget(arguments.get("sweeps"), samples, moves)
    env = env_for(player, found, instance=instance, **arguments)
    instance = env.source.draw(env.np_random)
    problem = Problem.of(found, arguments, instance)
    return _answer(env, instance, player, problem, require_count("seed", seed, 0), budget)[0]


def _answer(
    env: MatchingEnv, instance: Instance, policy: Policy, problem: Problem, seed: int, budget: Budget
) -> tuple[Allocation, float, int]:
    """The allocation; the overload on the true channels that the closing repair removed, and the users."""
    seen = estimate_of(instance, problem.channel_error_db, seed)
    if not isinstance(policy, SolverPolicy):
        return _best_episode(cast(SlotEnv, env), instance, seen, policy, problem, seed, budget.samples)
    solver = policy.solver.configured(moves=budget.moves, objective=problem.objective, repair=problem.repair)
    decided = solver.solve(seen, cast(SlotTask, problem.task.name), np.random.default_rng(seed))
    if not (result := score(instance, decided)).violations:
        return decided, 0.0, 0
    feasible = problem.repaired(instance, decided)
    return feasible, result.overload_mbps, len(decided.users) - len(feasible.users)


def _best_episode(
    env: SlotEnv, instance: Instance, seen: Instance, policy: Policy, problem: Problem, seed: int, count: int
) -> tuple[Allocation, float, int]:
    """Likewise, of the episode that looks best on the estimate `seen`, which they all share."""
    env.estimate_seed, answers = seed, []
    for each in range(seed, seed + count):
        info = play(env, policy, each, {"instance": instance})
        value = problem.value(seen, problem.repaired(seen, env.unrepaired)) if count > 1 else 0.0
        answers.append((value, env.allocation, info["overload_before_repair_mbps"], info["repaired_users"]))
    return max(answers, key=lambda answer: answer[0])[1:]


def measure(
    policy: Policy,
    task: Task,
    scenario: Scenario,
    seed: int,
    budget: Budget = DEFAULT_BUDGET,
    **env_settings: Any,
) -> Measured:
    """A policy's metrics on one seed's instance. `seconds` is processor time, without loading kernels."""
    env = env_for(policy, task, scenario=scenario, **budget.env_settings, **env_settings)
    if not task.is_single_slot:
        return Measured(_measure_slots(env, policy, task, seed, budget), None, env.mean_user_mbps())
    instance = env.source.draw(np.random.default_rng(seed))
    problem = Problem.of(task, env_settings, instance)
    # A user's own policy may only fit its scenario, so best response loads the kernels for it.
    fits_any = isinstance(policy, SolverPolicy | Agent) or type(policy) is LocalSearch
    loader = policy if fits_any and not is_own_solver(policy) else _BEST_RESPONSE
    _load_kernels(loader, task.name, problem.repair, _like(problem.objective))
    start = processor_seconds()
    with naming(f"on the instance of seed {seed}") if is_own_solver(policy) else nullcontext():
        allocation, overload_mbps, dropped = _answer(env, instance, policy, problem, seed, budget)
    seconds = processor_seconds() - start
    result = score(instance, allocation)
    if result.violations:
        raise InputError(f"on the instance of seed {seed}, a policy broke constraints {result.violations}")
    metrics = metrics_of_score(result)
    if problem.objective is not None:
        metrics["objective"] = problem.value(instance, allocation)
    metrics |= {"overload_mbps": overload_mbps, "repaired_users": dropped, "seconds": seconds}
    return Measured(metrics, allocation, result.user_mbps if task.has_users else None)


def metrics_of_score(result: Score) -> dict[str, float]:
    return {name: getattr(result, name) for name in ("objective", "sum_rate_mbps", "users", "backhaul_mbps")}


def _measure_slots(
    env: MatchingEnv, policy: Policy, task: Task, seed: int, budget: Budget
) -> dict[str, float]:
    if budget.samples > 1:
        raise InputError(
            f"samples must be 1 on the {task.name} task: the best of several episodes would use hindsight"
        )
    if isinstance(policy, SolverPolicy) and isinstance(policy.solver, AnnealSolver) and budget.moves:
        policy = copy.deepcopy(policy)  # the caller's keeps its own budget
        policy.solver = policy.solver.configured(moves=budget.moves)
    if task.is_simultaneous:  # so that the first episode pays for no import
        env.reset(seed=seed)
    start = processor_seconds()
    return metrics_of(play(env, policy, seed), task) | {"seconds": processor_seconds() - start}


def metrics_of(info: dict[str, Any], task: Task) -> dict[str, float]:
    """What tables and curves show of an episode's last `info`."""
    for name in task.columns.kept if task.is_own else ():
        if name not in info:
            raise InputError(
                f"the {task.name} task's metrics() must give {name!r}, and has only {list(info)}"
            )
    keys = {name: name for name in ("objective", "backhaul_mbps", *task.columns.kept)}
    keys |= {name: f"mean_{name}" if f"mean_{name}" in info else name for name in ("sum_rate_mbps", "users")}
    keys |= {"overload_mbps": "overload_before_repair_mbps", "repaired_users": "repaired_users"}
    return {name: float(info[key]) for name, key in keys.items() if key in info}


_BEST_RESPONSE = BestResponse()


def _like(objective: Objective | None) -> Objective | str | None:
    """One that needs the same kernels. The user's own may only fit its scenario."""
    return objective and ("proportional-fair" if utility_of(objective) else _total_mbps)


def _total_mbps(rates: Rates) -> float:
    return rates.user_mbps.sum() + rates.terminal_mbps.sum()


@functools.lru_cache(maxsize=16)
def _load_kernels(
    policy: Policy, task_name: str, repair: str | None, objective: Objective | str | None
) -> None:
    rule = repair if find_task(task_name).has_users else None
    solve(generate(load_scenario("tiny"), 0), policy, task_name, objective=objective, repair=rule, moves=1000)
