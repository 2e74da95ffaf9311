"""The experts as policies, which play through the same actions as a learner.

A solver steers toward its answer by ordinary actions, on the full list. On a shortlist, a missing move takes
the last action's place, with a warning. No action carries a power, so it ends on its solver's allocation in
`Association`, and in `Backhaul` if it is SMPC, or `greedy` or `random` under `equal_power=True`. In `LITS` it
ends as near as power control allows, which costs a few percent where the backhaul binds.

Where masked overload bars the way, the environment is handed the whole answer. The next reward pays for that
jump, so the rewards add up, but the actions alone do not replay the episode.

These policies read the environment, and not the observation. `best-response` and `local-search` keep to a
wrapper's narrower mask.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.slot_state import SlotState
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.layout import DROP, PASS, SHARED
from lits_gym.envs.tasks import Task
from lits_gym.envs.tasks.single_slot.association import AssociationEnv
from lits_gym.envs.tasks.single_slot.backhaul import BackhaulEnv
from lits_gym.experts.power_control import new_terms
from lits_gym.experts.smpc import best_swap
from lits_gym.experts.solvers import Solver
from lits_gym.network.allocation import Link
from lits_gym.network.backhaul import NONE
from lits_gym.policies.autoplay import BEST_RESPONSE, play_sweep, rule_action
from lits_gym.policies.own_solver import OwnSolver
from lits_gym.policies.policy import Policy, QuickPolicy
from lits_gym.policies.scorer import Scorer, new_sampler

_NO_SCORER = Scorer(*(np.zeros((0,) * axes, np.float32) for axes in (2, 2, 1, 1, 1, 3)))
_NO_SAMPLER = new_sampler(_NO_SCORER, 0.0, Turn.USER, SHARED, 0, None)


class BestResponse(QuickPolicy):
    """Each player takes the move that gains most among those that add no overload, going by its features."""

    ignores_observations = takes_turns = True

    def _rule_on(self, env: MatchingEnv) -> int:
        return BEST_RESPONSE

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        return rule_action(self.env, self._rule_on(self.env), mask)

    def play_sweep(self, env: MatchingEnv, turn: Turn, turns: int) -> None:
        play_sweep(env, self._rule_on(env), _NO_SAMPLER, np.zeros(turns))


class SolverPolicy(Policy):
    """Solves the instance privately, then plays the answer. On the backhaul task, SMPC plays move for move.

    The environment sets the powers, so played links are the solver's units with power control. One that masks
    overload is handed the answer whole, if the way there is masked or ends at other links or powers.
    """

    ignores_observations = takes_turns = True

    def __init__(self, solver: Solver) -> None:
        self.solver = solver

    def env_defaults(self, task: Task) -> dict[str, Any]:
        return {"shortlist": None, "overload": "priced"}  # the way to its answer may lead through overload

    def reset(self, env: MatchingEnv) -> None:
        super().reset(env)
        instance, solver = env.instance, self._solver_for(env)
        self._choose_link: Callable[[int], int] = self._toward_answer
        self._hands_over_links = False
        # Under an objective, the environment moves the weights that SMPC would go by.
        if isinstance(env, BackhaulEnv) and solver.plays_smpc and not solver.objective:
            self._terms, self._choose_link = new_terms(*env.state.backhaul.holder.shape), self._smpc_move
            return
        rng = env.episode_rng()
        if isinstance(env, BackhaulEnv):
            answer = solver.solve(instance, "backhaul", rng)
        elif isinstance(env, AssociationEnv):
            answer = solver.associate(instance, env.allocation.links, rng)
        else:
            answer = solver.solve(instance, "joint", rng)
        self._user_units = {user: (cell, subchannel) for user, cell, subchannel in answer.users}
        self._answer = answer
        self._hands_over_links = env.overload == "masked" and not env.equal_power

    def _solver_for(self, env: MatchingEnv) -> Solver:
        return self.solver.configured(objective=env.objective, repair=env.named_repair)

    def act(self, observation: np.ndarray, mask: np.ndarray) -> int:
        env = self.env
        if env.turn is None:
            return PASS
        if self._hands_over_links and self._is_last_chance() and env.allocation.links != self._answer.links:
            # Before anyone is served, the users can still play their own way there.
            env.take_allocation(self._answer.users if env.allocation.users else (), self._answer.links)
        if env.turn == Turn.USER:
            return env.action_for(self._user_move())
        return env.action_for(self._choose_link(env.player))

    def _is_last_chance(self) -> bool:
        """Whether the antennas' sweep is ending, or else the users' where no antenna has a turn."""
        schedule = self.env.schedule
        are_antennas_next = schedule.turn == Turn.USER and schedule.planned_sweeps(Turn.JOINT_ANTENNA)
        return schedule.turns_left_in_sweep == 1 and not are_antennas_next

    def _user_move(self) -> int:
        env = self.env
        move = env.state.user_move(env.player, *self._user_units.get(env.player, (NONE, NONE)))
        if not env.state.buffers.moves.is_open[move]:
            env.take_allocation(self._answer.users, self._answer.links)
        return move

    def _smpc_move(self, antenna: int) -> int:
        satellite, subchannel, _ = best_swap(self.env.state.backhaul, self._terms, antenna, False)
        return self.env.state.link_move(satellite, subchannel)

    def _toward_answer(self, antenna: int) -> int:
        return move_toward(self.env.state, antenna, self._answer.links)


def is_own_solver(policy: object) -> bool:
    return isinstance(policy, SolverPolicy) and isinstance(policy.solver, OwnSolver)


def move_toward(state: SlotState, antenna: int, links: Iterable[Link]) -> int:
    """The antenna's move that brings its terminal nearer to its units in `links`, the first ones first."""
    backhaul, terminal = state.backhaul, antenna // state.backhaul.max_links
    wanted = [(link.satellite, link.subchannel) for link in links if link.terminal == terminal]
    if (backhaul.satellite[antenna], backhaul.subchannel[antenna]) in wanted:
        return PASS
    is_open = state.buffers.moves.is_open
    for satellite, subchannel in wanted:
        move = state.link_move(satellite, subchannel)
        if backhaul.holder[subchannel, satellite] // backhaul.max_links != terminal and is_open[move]:
            return move
    return DROP if is_open[DROP] else PASS
