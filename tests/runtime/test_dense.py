"""The scorer's vector code against NumPy, at sizes that do not fill its blocks."""

import numpy as np
import pytest

from lits_gym import Turn
from lits_gym.envs.observe.layout import SHARED
from lits_gym.policies.scorer import Scorer, new_sampler, score_rows


@pytest.mark.parametrize(("units", "layers", "actions"), [(1, 0, 1), (5, 2, 12), (48, 0, 16), (7, 1, 35)])
def test_the_scores_are_the_networks(units, layers, actions):
    rng, width = np.random.default_rng(units), SHARED.row_width
    shapes = (2, width), (units, width), (units,), (units,), (1,), (layers, units, units + 1)
    scorer = Scorer(*(rng.normal(size=each).astype(np.float32) for each in shapes))
    rows = rng.normal(size=(actions, width)).astype(np.float32)
    rows[:, 0] = 1.0
    hidden = np.maximum(rows @ scorer.hidden.T + scorer.bias, 0)
    for layer in scorer.deeper:
        hidden = np.maximum(hidden @ layer[:, :-1].T + layer[:, -1], 0)
    expected = rows @ (0.75 * scorer.linear[0] + 0.25 * scorer.linear[1]) + hidden @ scorer.output

    sampler = new_sampler(scorer, 0.0, Turn.USER, SHARED, actions, None)
    assert score_rows(sampler, rows, 0.25) == actions
    assert sampler.scores[:actions] == pytest.approx(expected, rel=1e-4, abs=1e-4)
