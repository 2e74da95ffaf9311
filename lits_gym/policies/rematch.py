"""Baselines under moving satellites. Each finds a whole matching at every rematch, and installs it."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.envs.registration import load_env_creator

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.simultaneous import SimultaneousEnv
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.layout import PASS
from lits_gym.envs.tasks import TASKS
from lits_gym.envs.tasks.passes.pass_env import PassEnv
from lits_gym.errors import InputError
from lits_gym.experts.solvers import GreedySolver, RandomSolver, Solver
from lits_gym.network.allocation import Link
from lits_gym.network.backhaul import NONE
from lits_gym.policies.experts import BestResponse, SolverPolicy, is_own_solver, move_toward

Rematch = Callable[[PassEnv], tuple[Link, ...]]


REMATCHES: dict[str, Any] = {
    name: load_env_creator(entry) for task in TASKS.values() for name, entry in task.baselines.rules.items()
}


class RematchPolicy(BestResponse):
    """Installs `rematch(env)` at each rematch. Users follow best response.

    Args:
        name: Its label in tables.
        rematch: A function from the unwrapped environment to all its links.
    """

    env: PassEnv
    installs = True  # else it steers toward the links by ordinary moves, under the environment's powers

    def __init__(self, name: str, rematch: Rematch) -> None:
        self.name, self._rematch = name, rematch

    def reset(self, env: MatchingEnv) -> None:
        if not isinstance(env, PassEnv):
            raise InputError(
                f"policy {self.name} needs moving satellites: use the task pass, pass-joint or traffic"
            )
        super().reset(env)
        self._matched_slot = NONE

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        env = self.env
        if env.turn != Turn.PASS_ANTENNA:
            return super().act(observation, mask)
        if self._matched_slot != env.world.slot:
            self._matched_slot, self._links = env.world.slot, tuple(self._rematch(env))
            if self.installs:
                env.install(self._links)
        if self.installs:
            return PASS
        held = env.antennas.satellite[env.player]
        links = sorted(self._links, key=lambda link: link.satellite != held)  # which spares a handover
        return env.action_for(move_toward(env.state, env.player, links))


class AnyTaskSolverPolicy(SolverPolicy):
    """A `SolverPolicy` that also plays a pass, where it solves each rematch afresh."""

    def __init__(self, name: str, solver: Solver) -> None:
        super().__init__(solver)
        self.rematcher = RematchPolicy(name, self._connect)

    def reset(self, env: MatchingEnv) -> None:
        if isinstance(env, SimultaneousEnv) and is_own_solver(self):
            raise InputError(
                f"solver {self.rematcher.name} cannot play the {env.task_name} task, which no allocation "
                "answers: write a policy with act(observation, mask)"
            )
        if not isinstance(env, PassEnv):
            super().reset(env)
            return
        self._places_users = isinstance(self.solver, GreedySolver | RandomSolver)
        if not (env.backhaul_only or self._places_users or type(self.solver) is Solver):
            raise InputError(
                f"policy {self.rematcher.name} cannot place users around silent antennas: "
                "use smpc, or the task pass"
            )
        self.env, self._rng = env, env.episode_rng()
        self.rematcher.reset(env)
        self._placed_on: object = None

    def _connect(self, env: PassEnv) -> tuple[Link, ...]:
        return self._solver_for(env).connect(env.instance, self._rng)

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        env = self.env
        if not isinstance(env, PassEnv):
            return super().act(observation, mask)
        if env.turn != Turn.USER or not self._places_users:
            return self.rematcher.act(observation, mask)
        if self._placed_on is not env.state:
            self._users = self._solver_for(env).associate(env.instance, env.allocation.links, self._rng).users
            self._placed_on, self._user_units = env.state, {user[0]: user[1:] for user in self._users}
        move = env.state.user_move(env.player, *self._user_units.get(env.player, (NONE, NONE)))
        if move not in env.state.buffers.out.moves:  # it is masked, or not on the shortlist
            env.take_allocation(self._users)
        return env.action_for(move)
