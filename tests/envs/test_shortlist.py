"""The shortlist against the full list of moves."""

import gymnasium
import numpy as np
import pytest
from envs.catalogue import ASSOCIATION, BACKHAUL, SHARED_IDS, SMALL, make, twin_of

import lits_gym
from lits_gym import PairFeature, Utility, make_policy, play, split_observation


@pytest.mark.parametrize("env_id", SHARED_IDS)
def test_a_shortlist_holds_staying_the_best_response_and_rows_of_the_full_list(env_id):
    short, full, rng = (
        make(env_id, shortlist=6).unwrapped,
        make(env_id, shortlist=None).unwrapped,
        np.random.default_rng(0),
    )
    short.pair_tries = full.pair_tries = 0  # the full list would find more moves of two users
    (listed, _), (whole, _), responses = short.reset(seed=1), full.reset(seed=1), 0
    while short.is_running:
        mine, every = short.candidates, full.candidates
        moves = mine.moves[mine.mask == 1]
        assert len(set(moves)) == len(moves) >= min(4, every.mask.sum())
        np.testing.assert_allclose(
            split_observation(listed)[1][mine.mask == 1], split_observation(whole)[1][moves], atol=1e-5
        )
        np.testing.assert_allclose(mine.context, every.context, atol=1e-6)
        stayed = twin_of(short)
        stayed.observe(0)
        assert stayed.allocation == short.allocation
        gains = np.where((every.mask == 1) & (every.added_overload_mbps <= 1e-6), every.gain, 0)
        assert mine.mask[1] == (gains.max() > 1e-7)
        assert not mine.mask[1] or mine.gain[1] == pytest.approx(gains.max())
        responses += bool(mine.mask[1])
        action = rng.choice(np.flatnonzero(mine.mask))
        (listed, reward, *_), (whole, full_reward, *_) = short.step(action), full.step(mine.moves[action])
        assert reward == pytest.approx(full_reward, abs=1e-8)
    assert responses > 5


def test_the_spaces_are_the_same_for_every_task_and_scenario():
    envs = [
        gymnasium.make(env_id, scenario=name) for env_id in SHARED_IDS for name in ("tiny", "paper", "metro")
    ]
    assert {(env.observation_space.shape, env.action_space.n) for env in envs} == {((82 + 12 * 36,), 12)}


def test_smpc_plays_move_for_move_and_a_shortlist_warns_of_moves_that_it_lacked():
    full, short = (make(BACKHAUL, scenario="cluster", sweeps=40, shortlist=each) for each in (None, 4))
    play(full, make_policy("smpc"), 0)
    with pytest.warns(lits_gym.InputWarning, match="shortlist=None"):
        play(short, make_policy("smpc"), 0)
    assert (
        full.unwrapped.allocation.links
        == short.unwrapped.allocation.links
        == lits_gym.smpc(full.unwrapped.instance).links
    )


@pytest.mark.parametrize(
    "function",
    [None, lambda r: 5 * np.log1p(r), lambda r: 10.0 * (r > np.linspace(0.8, 12, len(r))) + 0.1 * r],
    ids=["paper", "fair", "a threshold for each"],
)
def test_the_shortlist_has_the_best_open_move_of_one_user_and_then_the_best_pairs(function):
    objective = function and Utility(function)
    short, full = (make(ASSOCIATION, shortlist=each, objective=objective).unwrapped for each in (12, None))
    observation, _ = short.reset(seed=2)
    full.reset(seed=2)
    singles, pairs = full.source.actions, 0
    for _ in range(3 * SMALL.users):
        gains, listed = np.where(full.action_masks(), full.candidates.gain, -np.inf), short.candidates
        assert max(listed.gain[:2]) == pytest.approx(gains[:singles].max(), abs=1e-6)
        assert listed.mask.sum() == len({*listed.moves[listed.mask > 0]})
        (places,) = np.nonzero(short.layout.split(observation)[1][:, PairFeature.TWO_USERS])
        assert places.tolist() == [3, 5, 7, 9, 11][: len(places)]
        assert np.all(np.diff(listed.gain[places]) <= 1e-9)
        assert listed.gain[places] == pytest.approx(gains[listed.moves[places]])
        pairs, action = pairs + len(places), int(listed.mask[1])
        full.step(listed.moves[action])
        observation, _, terminated, _, _ = short.step(action)
        if terminated:
            break
    assert pairs > 20
