"""A scorer: a small network that scores each action from its row alone, in compiled code."""

from typing import NamedTuple

import numpy as np

from lits_gym.envs.observe.features import SwapFeature, Turn, UserFeature
from lits_gym.envs.observe.layout import Layout
from lits_gym.envs.observe.shortlist import Moves, new_moves, shortlist
from lits_gym.network.backhaul import NONE
from lits_gym.runtime.compiled import inline_kernel, kernel, large_kernel
from lits_gym.runtime.dense import LANES, dense

COOLED_AT = 0.8  # the progress from which an agent no longer samples
_NEVER = -1e6  # a weight that outweighs all others


class Scorer(NamedTuple):
    """score(row) = w · row + output · h, where h is the last of 1 + L layers of H ReLU units.

    w goes from `linear[0]` to `linear[1]` with the episode's progress: early moves should leave room for
    later ones, and late moves should not.
    """

    linear: np.ndarray  # (2, columns)
    hidden: np.ndarray  # (H, columns)
    bias: np.ndarray  # (H,)
    output: np.ndarray  # (H,)
    temperature: np.ndarray  # (1,) at the start of an episode; 0 always takes the best score
    deeper: np.ndarray = np.zeros((0, 0, 0))  # (L, H, H + 1) each unit's weights, then its bias

    def with_columns(self, width: int) -> "Scorer":
        """For rows of this width. A column that it never saw gets no weight."""
        padding = (0, 0), (0, max(width - self.linear.shape[1], 0))
        linear, hidden = (np.pad(each[:, :width], padding) for each in (self.linear, self.hidden))
        return self._replace(linear=linear, hidden=hidden)

    def without_overload(self, turn: Turn) -> "Scorer":
        """One that never adds overload, where the environment leaves such moves open."""
        linear = self.linear.copy()
        linear[:, UserFeature.OVERLOADS if turn == Turn.USER else SwapFeature.OVERLOADS] = _NEVER
        return self._replace(linear=linear)


class Ranking(NamedTuple):
    """The columns from which a shortlist is drawn up, for a scorer that has only ever seen shortlists."""

    gain: int
    overload: int
    priority: int
    is_user: bool


class Sampler(NamedTuple):
    """A scorer, set up for one kind of turn and a number of actions."""

    scorer: Scorer
    temperature: float
    ranking: Ranking
    moves: Moves
    listed: np.ndarray  # the shortlist that it draws up itself; empty if it scores every open action
    actions: np.ndarray
    layers: np.ndarray  # (2, units, actions) the inputs of a layer, and its outputs
    terms: np.ndarray  # (3, actions) of a score: by `linear[0]`, by `linear[1]`, and by the last layer
    no_bias: np.ndarray  # (2,) zeros
    scores: np.ndarray


def _ranking(turn: Turn, layout: Layout) -> Ranking:
    rows, is_user = layout.rows[turn], turn == Turn.USER
    overload = UserFeature.ADDED_OVERLOAD if is_user else SwapFeature.ADDED_OVERLOAD
    return Ranking(rows.gain.value, overload.value, rows.priority.value, is_user)


def shortlist_of(rows: np.ndarray, turn: Turn, layout: Layout, length: int) -> list[int]:
    """The actions that an agent would choose among."""
    listed = np.zeros(length, int)
    _draw_up_shortlist(_ranking(turn, layout), rows, new_moves(len(rows)), listed)
    return listed[listed != NONE].tolist()


def new_sampler(
    scorer: Scorer, temperature: float, turn: Turn, layout: Layout, actions: int, among: int | None
) -> Sampler:
    """It chooses among a shortlist of `among`, if there are more actions than that."""
    ranking = _ranking(turn, layout)
    listed, room = np.zeros(among if among and among < actions else 0, int), actions + LANES
    layers = np.zeros((2, max(scorer.hidden.shape), room), np.float32)
    moves = new_moves(actions if len(listed) else 0)
    return Sampler(
        scorer,
        float(temperature),
        ranking,
        moves,
        listed,
        np.zeros(room, int),
        layers,
        np.zeros((3, room), np.float32),
        np.zeros(2, np.float32),
        np.zeros(room, np.float32),
    )


@large_kernel
def choose(sampler: Sampler, rows: np.ndarray, progress: float, uniform: float) -> int:
    """Sample from the softmax of the scores, at a temperature that falls to zero with the progress."""
    count, scores = score_rows(sampler, rows, progress), sampler.scores
    best = 0
    for index in range(count):
        if scores[index] > scores[best]:
            best = index
    temperature = sampler.temperature * (1.0 - progress / COOLED_AT)
    if temperature > 0.0:
        top, total = scores[best], 0.0
        for index in range(count):
            if scores[index] > top - 20.0 * temperature:
                total += np.exp((scores[index] - top) / temperature)
            scores[index] = total
        for index in range(count):
            if scores[index] > uniform * total:
                return sampler.actions[index]
    return sampler.actions[best]


@kernel
def score_rows(sampler: Sampler, rows: np.ndarray, progress: float) -> int:
    """Fill `actions` and `scores`, and count them."""
    scorer, terms, inputs, outputs = sampler.scorer, sampler.terms, sampler.layers[0], sampler.layers[1]
    count = _gather(sampler, rows)
    dense(scorer.linear, sampler.no_bias, -np.inf, inputs, terms, count)
    dense(scorer.hidden, scorer.bias, 0.0, inputs, outputs, count)
    for layer in scorer.deeper:
        inputs, outputs = outputs, inputs
        dense(layer[:, :-1], layer[:, -1], 0.0, inputs, outputs, count)
    dense(scorer.output[None], sampler.no_bias, -np.inf, outputs, terms[2:], count)
    for index in range(np.uint64(count)):
        early, late = terms[0, index], terms[1, index]
        sampler.scores[index] = early + np.float32(progress) * (late - early) + terms[2, index]
    return count


@inline_kernel
def _gather(sampler: Sampler, rows: np.ndarray) -> int:
    """Put the actions to score in `actions`, and their rows in the first of `layers`."""
    if len(sampler.listed):
        _draw_up_shortlist(sampler.ranking, rows, sampler.moves, sampler.listed)
    count = 0
    for place in range(len(sampler.listed) or len(rows)):
        action = sampler.listed[place] if len(sampler.listed) else place
        if action != NONE and rows[action, 0] > 0.0:
            for column in range(np.uint64(rows.shape[1])):
                sampler.layers[0, column, np.uint64(count)] = rows[np.uint64(action), column]
            sampler.actions[count] = action
            count += 1
    return count


@kernel
def _draw_up_shortlist(ranking: Ranking, rows: np.ndarray, moves: Moves, listed: np.ndarray) -> None:
    """Nearly the environment's, as the columns rise with what that one is ranked by."""
    moves.used[0], stay, leave = len(rows), 0, 0
    for action, row in enumerate(rows):
        moves.is_open[action], moves.gain[action] = row[0] > 0.0, row[ranking.gain]
        moves.added_overload_mbps[action] = row[ranking.overload]
        moves.priority[action] = row[ranking.priority] - ranking.is_user * row[ranking.overload]
        if row[UserFeature.CURRENT.value if ranking.is_user else SwapFeature.PASS.value]:
            stay = action
        if row[UserFeature.STAY_OUT.value if ranking.is_user else SwapFeature.DROP.value]:
            leave = action
    shortlist(moves, stay, leave, listed)
