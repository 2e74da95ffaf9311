"""A `Utility` or a function of `Rates` in place of the paper's objective, at any scale."""

import pickle

import gymnasium
import numpy as np
import pytest
from envs.catalogue import (
    ASSOCIATION,
    BACKHAUL,
    JOINT,
    SCARCE,
    SMALL,
    make,
    random_steps,
    twin_of,
    user_rates,
)

import lits_gym
from lits_gym import InputError, PairFeature, UserFeature, Utility, play, score

WEIGHTS = np.linspace(0.2, 3.0, SMALL.users)
UTILITIES = {
    "fair": lambda rates: 5 * np.log1p(rates),
    "step": lambda rates: 10.0 * (rates >= 7.3),
    "weighted and small": lambda rates: 1e-3 * WEIGHTS * np.sqrt(rates),
    "a threshold for each": lambda rates: 10.0 * (rates > 4 * WEIGHTS) + 0.1 * rates,
    "negative": lambda rates: np.log(rates / 8),
}
# Their spreads from 1.5 to 36 Mbit/s, over 36, are 0.0003 and 0.09. The others' are above a quarter.
SCALES = {"weighted and small": 16.0**-3, "negative": 16.0**-1}


def worth(function, instance, allocation):
    """By the scorer and the function itself."""
    result, rates = score(instance, allocation), np.ones(instance.users)
    served = [each.user for each in allocation.users]
    rates[served] = result.user_rate_mbps
    return function(rates)[served].sum()


def lagrangian(function, env, scale):
    result = score(env.instance, env.allocation)
    spare = result.cell_capacity_mbps - result.cell_rate_mbps
    priced = np.where(spare < 0, 10 * spare, 0.01 * spare).sum()
    return worth(function, env.instance, env.allocation) + scale * priced


@pytest.mark.parametrize("overload", ["masked", "priced"])
@pytest.mark.parametrize("name", [None, *UTILITIES])
def test_each_listed_move_gains_and_pays_what_the_scorer_says(name, overload):
    function = UTILITIES.get(name, lambda rates: rates + 1)
    env = make(
        ASSOCIATION, scenario=SCARCE, overload=overload, objective=name and Utility(function)
    ).unwrapped
    observation, _ = env.reset(seed=3)
    rng, pairs = np.random.default_rng(0), 0
    tolerance = 2e-8 if name == "weighted and small" else 2e-5
    for turn in range(3 * SMALL.users):
        before, users, rows = (
            lagrangian(function, env, SCALES.get(name, 1)),
            set(env.allocation.users),
            env.layout.split(observation)[1],
        )
        for action in np.flatnonzero(env.action_masks()) if turn % 4 == 0 else ():
            trial = twin_of(env)
            reward = trial.step(action)[1]
            change = lagrangian(function, trial, SCALES.get(name, 1)) - before
            assert (reward, env.candidates.gain[action]) == pytest.approx((change, change), abs=tolerance)
            assert rows[action, PairFeature.USERS_GAIN] == len(trial.allocation.users) - len(users)
            if rows[action, PairFeature.TWO_USERS]:
                assert len({each.user for each in users ^ set(trial.allocation.users)}) == 2
                assert (env.player, *env.candidate_units[action]) in trial.allocation.users
                pairs += 1
        observation = env.step(rng.choice(np.flatnonzero(env.action_masks())))[0]
    assert pairs > 5


@pytest.mark.parametrize("env_id", [JOINT, ASSOCIATION])
@pytest.mark.parametrize("name", UTILITIES)
def test_the_rewards_add_up_and_the_result_is_by_the_function_itself(env_id, name):
    env = make(env_id, objective=Utility(UTILITIES[name]))
    first = env.reset(seed=4)[1]
    steps = list(random_steps(env, 4))
    last, bare = steps[-1][4], env.unwrapped
    assert last["objective"] == pytest.approx(
        worth(UTILITIES[name], bare.instance, bare.allocation), rel=1e-11
    )
    assert sum(step[1] for step in steps) == pytest.approx(last["lagrangian"] - first["lagrangian"])
    for _, reward, _, _, info in steps:
        assert info.keys() == first.keys() and not any(isinstance(each, dict) for each in info.values())
        assert reward == pytest.approx(sum(each for key, each in info.items() if key.startswith("reward_")))


def test_the_papers_objective_as_a_utility_gives_the_same_episode():
    plain, tabulated = make(JOINT), make(JOINT, objective=Utility(lambda rates: rates + 1))
    results = [lits_gym.play(each, lits_gym.make_policy("local-search"), 1) for each in (plain, tabulated)]
    assert plain.unwrapped.allocation.users == tabulated.unwrapped.allocation.users
    assert results[0]["objective"] == pytest.approx(results[1]["objective"])


def test_the_features_and_the_state_follow_the_utility_at_any_scale():
    def seen(objective):
        env = make(ASSOCIATION, objective=objective, shortlist=None, multipliers=0)
        env.reset(seed=0)
        return lits_gym.split_observation([env.step(1)[0] for _ in range(3)][-1])

    (context, rows), plain = seen(Utility(UTILITIES["fair"])), seen(None)
    rate_mbps = rows[:, UserFeature.RATE] * 30  # the unit is ten widths
    assert rows[:, PairFeature.WORTH] * 30 == pytest.approx(5 * np.log1p(rate_mbps), abs=1e-4)
    offered = lits_gym.StateFeature.WAITING_UNSERVED_ANY_1
    assert 0 < context[offered] < 0.9 * plain[0][offered]
    scaled = seen(Utility(lambda rates: 4**6 * UTILITIES["fair"](rates)))
    assert scaled[0] == pytest.approx(context, abs=1e-6) and scaled[1] == pytest.approx(rows, abs=1e-6)


def test_on_the_backhaul_task_a_utility_is_of_the_terminals_and_best_response_follows_it():
    own, blind = (
        make(BACKHAUL, objective=each, sweeps=20).unwrapped
        for each in (Utility(lambda c: 200 * np.log1p(c)), None)
    )
    leads = []
    for seed in range(6):
        own.reset(seed=seed)
        while own.is_running:
            gain = own.candidates.gain[1]
            assert own.step(1)[1] >= gain - 1e-3
        lits_gym.play(blind, lits_gym.make_policy("best-response"), seed)
        values = [
            200 * np.log1p(score(each.instance, each.allocation).terminal_mbps).sum() for each in (own, blind)
        ]
        assert own.report["objective"].item() == pytest.approx(values[0])
        leads.append(values[0] - values[1])
    assert np.mean(leads) > 0


def test_weights_beside_a_utility_are_pointed_out():
    with pytest.warns(lits_gym.InputWarning, match="weights have no effect"):
        make(BACKHAUL, objective="proportional-fair", weights=[1, 2, 1, 1])


def test_an_environment_with_a_named_utility_pickles_mid_episode():
    env = make(JOINT, objective="qos:2.5").unwrapped
    env.reset(seed=0), env.step(1)
    twin = pickle.loads(pickle.dumps(env))
    assert [twin.step(1)[1] for _ in range(30)] == [env.step(1)[1] for _ in range(30)]


def test_best_response_follows_a_step_where_the_papers_objective_leads_elsewhere():
    step = Utility(lambda rates: 10.0 * (rates >= 15))
    instances = [lits_gym.generate(lits_gym.load_scenario(SMALL, users=40), seed) for seed in range(8)]
    followed, blind = (
        np.mean(
            [
                worth(
                    step.function, each, lits_gym.solve(each, "best-response", "association", objective=given)
                )
                for each in instances
            ]
        )
        for given in (step, None)
    )
    assert followed > blind


def fairness(rates):
    return np.log1p(rates.user_mbps).sum() + np.sqrt(rates.terminal_mbps).sum()


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [(JOINT, {"multipliers": 0.3}), (ASSOCIATION, {"multipliers": 0}), (BACKHAUL, {})],
)
def test_ones_own_objective_takes_the_place_of_the_papers(env_id, arguments):
    env = make(env_id, objective=fairness, **arguments).unwrapped
    total = env.reset(seed=0)[1]["lagrangian"]
    for _, reward, _, _, info in random_steps(env, 0):
        (rates, result), total = user_rates(env), total + reward
        own = np.log1p(rates).sum() + np.sqrt(result.terminal_mbps).sum()
        priced = arguments.get("multipliers", 0) * (result.cell_capacity_mbps - result.cell_rate_mbps).sum()
        assert (info["objective"], total, info["lagrangian"]) == pytest.approx(
            (own, own + priced, own + priced)
        )
        assert sum(info[key] for key in info if key.startswith("reward_")) == pytest.approx(reward, abs=1e-9)


@pytest.mark.parametrize(
    "objective", [lambda rates: np.nan, lambda rates: rates.user_mbps, lambda rates: None]
)
def test_an_objective_that_gives_no_number_is_refused(objective):
    with pytest.raises(InputError, match="one finite number"):
        make(JOINT, objective=objective).reset()


def test_a_function_of_the_rates_sees_the_terminals_powers():
    def efficiency(rates):
        return rates.user_mbps.sum() - 3 * rates.terminal_power_w.sum()

    env = make(JOINT, objective=efficiency)
    for *_, info in random_steps(env, 0):
        power_w = sum(link.power_w for link in env.unwrapped.allocation.links)
        assert info["objective"] == pytest.approx(info["sum_rate_mbps"] - 3 * power_w)


@pytest.mark.parametrize("kind", ["utility", "function"])
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (JOINT, {}),
        (JOINT, {"overload": "priced", "multipliers": "dual"}),
        (ASSOCIATION, {"overload": "priced", "channel_error_db": 2}),
        (BACKHAUL, {}),
    ],
    ids=str,
)
def test_at_any_scale_the_episode_is_the_same_and_the_rewards_are_in_proportion(env_id, arguments, kind):
    def played(factor):
        utility = Utility(lambda rates: factor * UTILITIES["fair"](rates))
        objective = utility if kind == "utility" else lambda rates: factor * fairness(rates)
        env = make(env_id, scenario=SCARCE, objective=objective, **arguments)
        observations, rewards, *_ = zip(*random_steps(env, 1), strict=True)
        return np.array(observations), np.array(rewards) / factor, env.unwrapped.allocation

    observations, rewards, allocation = played(1.0)
    assert np.count_nonzero(rewards) > 10
    for factor in 16.0**-3, 16.0**3:
        scaled = played(factor)
        np.testing.assert_allclose(scaled[0], observations, atol=1e-6)
        np.testing.assert_allclose(scaled[1], rewards, atol=1e-7)
        assert scaled[2] == allocation


@pytest.mark.parametrize("multipliers", ["tight", 0.3])
@pytest.mark.parametrize("factor", [16.0**-3, 16.0**3])
def test_at_any_scale_the_gain_is_the_reward_and_given_multipliers_stay_as_they_are(factor, multipliers):
    def function(rates):
        return factor * UTILITIES["fair"](rates)

    arguments = {"objective": Utility(function), "multipliers": multipliers, "overload": "priced"}
    env, rng = make(ASSOCIATION, scenario=SCARCE, **arguments).unwrapped, np.random.default_rng(0)
    env.reset(seed=0)
    for _ in range(2 * SMALL.users):
        action = rng.choice(np.flatnonzero(env.action_masks()))
        gain, (_, reward, _, _, info) = env.candidates.gain[action], env.step(action)
        assert reward == pytest.approx(gain, abs=2e-5 * factor)
    result = score(env.instance, env.allocation)
    spare = (result.cell_capacity_mbps - result.cell_rate_mbps).sum()
    fixed = worth(function, env.instance, env.allocation) + 0.3 * spare
    expected = lagrangian(function, env, factor) if multipliers == "tight" else fixed
    assert result.overload_mbps > 1 and info["lagrangian"] == pytest.approx(expected)


def test_the_largest_reward_reaches_a_small_utility_as_well_as_without_multipliers():
    class LargestGain(lits_gym.Policy):
        def act(self, observation, mask):
            return int(np.where(mask, self.env.candidates.gain, -np.inf).argmax())

    share = Utility(lambda rates: (rates >= 4) / len(rates))
    default, without = (
        play(gymnasium.make(ASSOCIATION, users=100, objective=share, **each), LargestGain(), 0)["objective"]
        for each in ({}, {"multipliers": 0})
    )
    assert default > 0.9 * without > 0
