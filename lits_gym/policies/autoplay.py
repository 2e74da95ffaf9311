"""Sweeps in compiled code, for the built-in policies: the same moves without Python between them."""

from typing import Any

import numpy as np

from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.turns import AFRESH, LATER, describe_turn, play_move
from lits_gym.envs.observe.features import PROGRESS, Turn, UserFeature
from lits_gym.envs.observe.layout import PASS, Candidates
from lits_gym.envs.observe.shortlist import LEAST_GAIN, Moves, best_listed
from lits_gym.network.backhaul import NONE
from lits_gym.policies.scorer import Sampler, choose
from lits_gym.runtime.addresses import unpack
from lits_gym.runtime.compiled import kernel, without_dispatch

BY_SCORER, BEST_RESPONSE, LOCAL_SEARCH = range(3)  # how a player chooses
_LEAST_HEADROOM_MBPS = 1e-3  # gains are estimates, so a climb on ever smaller ones could go round in a circle


def play_sweep(env: MatchingEnv, rule: int, sampler: Sampler, uniforms: np.ndarray) -> None:
    """Play a turn for each of `uniforms`, short of the sweep's last."""
    env.state.entry(play_sweep_kernel)(env.state.table[0], env.state.kind, rule, sampler, uniforms)


def rule_action(env: MatchingEnv, rule: int, mask: np.ndarray | None, moves: Moves | None = None) -> int:
    """The present player's action by `BEST_RESPONSE` or `LOCAL_SEARCH`, within a wrapper's narrower mask."""
    moves, out = moves or env.state.buffers.moves, env.state.buffers.out
    if mask is None or np.shape(mask) != out.mask.shape or not np.any(out.mask > mask):
        return _called_rule_action(moves, out, rule)
    narrowed = out._replace(moves=np.where(mask, out.moves, NONE))
    action = _called_rule_action(moves, narrowed, rule)
    return action if mask[action] else int(np.where(mask, out.gain, -np.inf).argmax())  # it may not stay


@kernel
def play_sweep_kernel(row: np.ndarray, kind: Any, rule: int, sampler: Sampler, uniforms: np.ndarray) -> None:
    buffers = unpack(row, kind)
    for turn, uniform in enumerate(uniforms):
        if rule == BY_SCORER:
            action = choose(sampler, buffers.out.rows, buffers.out.context[PROGRESS], uniform)
        else:
            action = _rule_action(buffers.moves, buffers.out, rule)
        # No such player reads the critic's state.
        play_move(buffers, action, LATER if turn + 1 < len(uniforms) else AFRESH)
        describe_turn(buffers)


@kernel
def _rule_action(moves: Moves, out: Candidates, rule: int) -> int:
    """The best move that adds no overload, or else the action that changes nothing."""
    is_user = out.context[Turn.USER.value] > 0
    if rule == LOCAL_SEARCH and not is_user:
        best = best_listed(moves, out, moves.priority, moves.used[0], float(_LEAST_HEADROOM_MBPS))
    else:
        end = len(moves.gain) if rule == LOCAL_SEARCH else moves.used[0]  # with or without moves of two users
        best = best_listed(moves, out, moves.gain, end, float(LEAST_GAIN))
    if best != NONE:
        return best
    for action in range(len(out.mask)):
        if is_user and out.rows[action, UserFeature.CURRENT.value]:
            return action
    return PASS


_called_rule_action = without_dispatch(_rule_action)
