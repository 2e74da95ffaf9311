"""Under a function of `Rates`, the gains, the shortlist and the rules go by that function."""

import pickle

import gymnasium
import numpy as np
import pytest
from envs.catalogue import ASSOCIATION, BACKHAUL, JOINT, SCARCE, SMALL, make, twin_of

from lits_gym import PairFeature, UserFeature, generate, load_scenario, make_policy, play, score, solve


def efficiency(rates):
    power_w = 2 + 0.2 * np.count_nonzero(rates.user_mbps) + rates.terminal_power_w.sum()
    return (rates.user_mbps.sum() + 0.01 * rates.terminal_mbps.sum()) / power_w


def by_the_scorer(instance, allocation):
    result = score(instance, allocation)
    power_w = 2 + 0.2 * len(allocation.users) + sum(link.power_w for link in allocation.links)
    return (result.sum_rate_mbps + 0.01 * result.backhaul_mbps) / power_w


def least_rate(rates):
    return rates.user_mbps.min()


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (JOINT, {"multipliers": 0}),
        (JOINT, {"multipliers": 0, "overload": "priced", "shortlist": None}),
        (ASSOCIATION, {"multipliers": 0}),
        (BACKHAUL, {}),
    ],
    ids=str,
)
def test_each_offered_action_gains_and_pays_what_the_scorer_says(env_id, arguments):
    env, rng = (
        make(env_id, scenario=SCARCE, objective=efficiency, **arguments).unwrapped,
        np.random.default_rng(0),
    )
    env.reset(seed=3)
    changes = []
    for turn in range(60):
        if not env.is_running:
            env.reset()
        before, actions = by_the_scorer(env.instance, env.allocation), np.flatnonzero(env.action_masks())
        for action in actions[:12] if turn % 4 == 0 else ():
            trial = twin_of(env)
            reward = trial.step(action)[1]
            changes.append(by_the_scorer(trial.instance, trial.allocation) - before)
            assert (reward, env.candidates.gain[action]) == pytest.approx((changes[-1],) * 2, abs=1e-7)
        env.step(rng.choice(actions))
    assert np.count_nonzero(changes) > 30


def test_the_gain_has_the_multipliers_and_the_list_is_ranked_by_the_function():
    env, rng = make(ASSOCIATION, scenario=SCARCE, objective=efficiency).unwrapped, np.random.default_rng(0)
    observation, offered = env.reset(seed=0)[0], 0
    for _ in range(2 * SMALL.users):
        rows, gains = env.layout.split(observation)[1], env.candidates.gain
        own = rows[:, UserFeature.OBJECTIVE_GAIN]
        is_single = env.action_masks() & (rows[:, PairFeature.TWO_USERS] == 0)
        assert rows[:, UserFeature.GAIN] == pytest.approx(
            gains / (30 * env.state.access.utility.scale), abs=1e-6
        )
        assert own[1] == own[is_single].max() > 0 if env.action_masks()[1] else own[is_single].max() < 1e-6
        offered += env.action_masks()[1]
        action = rng.choice(np.flatnonzero(env.action_masks()))
        observation, reward = env.step(action)[:2]
        assert reward == pytest.approx(gains[action], abs=1e-8)
    assert offered > 10


def test_a_batch_shows_what_single_environments_do():
    arguments = {"scenario": SCARCE, "objective": efficiency, "rounds": 1, "multipliers": "dual"}
    native, single = (
        gymnasium.make_vec(JOINT, 2, vectorization_mode=mode, **arguments)
        for mode in ("vector_entry_point", "sync")
    )
    rng, masks = np.random.default_rng(0), native.reset(seed=0)[1]["action_mask"]
    single.reset(seed=0)
    for _ in range(90):
        actions = np.array([rng.choice(np.flatnonzero(each)) for each in masks])
        ours, theirs = native.step(actions), single.step(actions)
        np.testing.assert_array_equal(ours[0], theirs[0])
        np.testing.assert_allclose(ours[1], theirs[1], atol=1e-12)
        masks = ours[4]["action_mask"]


def test_it_pickles_mid_episode():
    env = make(JOINT, objective=efficiency).unwrapped
    env.reset(seed=0), env.step(1)
    twin = pickle.loads(pickle.dumps(env))
    assert [twin.step(1)[1] for _ in range(70)] == [env.step(1)[1] for _ in range(70)]


def test_a_move_after_which_the_function_is_not_defined_is_masked():
    def at_most_five(rates):
        return rates.user_mbps.sum() if np.count_nonzero(rates.user_mbps) <= 5 else np.nan

    env = make(ASSOCIATION, objective=at_most_five)
    assert play(env, make_policy("best-response"), 0)["users"] == 5


def test_a_function_may_keep_and_change_what_it_is_given():
    kept = []

    def median(rates):
        rates.user_mbps.sort()
        kept.append((rates, rates.user_mbps.sum()))
        return rates.user_mbps[len(rates.user_mbps) // 2]

    own, plain = (
        play(make(ASSOCIATION, objective=each, sweeps=2), make_policy("best-response"), 0)["objective"]
        for each in (median, lambda rates: np.sort(rates.user_mbps)[SMALL.users // 2])
    )
    assert own == plain > 0 and all(rates.user_mbps.sum() == total for rates, total in kept)


@pytest.mark.parametrize("policy", ["best-response", "local-search"])
@pytest.mark.parametrize("task", ["joint", "association"])
def test_a_rule_leaves_the_flat_start_of_max_min_and_beats_its_blind_self(policy, task):
    scenario = load_scenario("paper", users=16, tscs=3, lscs=3, radius_m=300, access_subchannels=6)
    instances = [generate(scenario, seed) for seed in range(3)]
    own, blind = (
        np.array(
            [score(each, solve(each, policy, task, objective=given)).user_mbps.min() for each in instances]
        )
        for given in (least_rate, None)
    )
    assert own.sum() > blind.sum() and (own.min() > 0 or policy == "best-response")


def test_local_search_ends_where_no_move_of_one_user_raises_the_function():
    instance = generate(SCARCE, 1)
    answer = solve(instance, "local-search", "association", objective=efficiency)
    value, held = by_the_scorer(instance, answer), {each[1:] for each in answer.users}
    for user, cell, subchannel in np.ndindex(instance.users, instance.cells, instance.access_subchannels):
        if instance.coverage[cell, user] and (cell, subchannel) not in held:
            users = [each for each in answer.users if each.user != user]
            moved = type(answer)((*users, (user, cell, subchannel)), answer.links)
            assert score(instance, moved).violations or by_the_scorer(instance, moved) < value + 1e-6
