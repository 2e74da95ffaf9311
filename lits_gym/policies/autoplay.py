"""Sweeps in compiled code, for the built-in policies: the same moves without Python between them."""

from typing import Any

import numpy as np

from lits_gym.envs.base import MatchingEnv
from lits_gym.envs.board import Board
from lits_gym.envs.features import PROGRESS, Turn, UserFeature
from lits_gym.envs.game import AFRESH, LATER, describe_turn, play_move
from lits_gym.envs.observation import PASS, Candidates
from lits_gym.envs.shortlist import best_response
from lits_gym.network.backhaul import NONE
from lits_gym.policies.scorer import Chooser, choose
from lits_gym.runtime.addresses import unpack
from lits_gym.runtime.compiled import kernel, without_dispatch


def play_sweep(env: MatchingEnv, chooser: Chooser, uniforms: np.ndarray, responds: bool) -> None:
    """Play a turn for each of `uniforms`, short of the sweep's last: by best response, or by `chooser`."""
    _play_sweep(env.board.table[0], Board.kind, chooser, uniforms, responds)


@without_dispatch
@kernel
def _play_sweep(row: np.ndarray, kind: Any, chooser: Chooser, uniforms: np.ndarray, responds: bool) -> None:
    game = unpack(row, kind)
    for turn, uniform in enumerate(uniforms):
        out = game.out
        action = (
            responding_action(out) if responds else choose(chooser, out.rows, out.context[PROGRESS], uniform)
        )
        # Neither player reads the state.
        play_move(game, action, LATER if turn + 1 < len(uniforms) else AFRESH)
        describe_turn(game)


@kernel
def responding_action(out: Candidates) -> int:
    """The best response, or else the action that changes nothing."""
    best = best_response(out.mask, out.gain, out.added_overload_mbps)
    if best != NONE:
        return best
    for action in range(len(out.mask)):
        if out.context[Turn.USER.value] and out.rows[action, UserFeature.CURRENT.value]:
            return action
    return PASS
