"""`Mobility-v0`: its physics against `score` and against recomputation, its channels, and its interface."""

import copy
import dataclasses
import math

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import lits_gym
from lits_gym import Allocation, InputError, Utility, load_scenario, make_policy, play, score
from lits_gym.envs.tasks.mobility import radio
from lits_gym.envs.tasks.mobility.actions import FIRST_CELL, IDLE, STAY
from lits_gym.envs.tasks.mobility.connections import Connections, Offers
from lits_gym.envs.tasks.mobility.observation import DB, USUAL_SNR_DB, Cell, Own, split
from lits_gym.envs.tasks.mobility.settings import Settings
from lits_gym.network.channels import los_probability
from lits_gym.policies.policy import episode

SMALL = load_scenario("mobility", users=20, tscs=2, lscs=3, radius_m=250, access_subchannels=5)
WEIGHTS = np.linspace(1, 3, SMALL.users)


def make(scenario=SMALL, duration_s=1, **settings):
    return gymnasium.make(
        "lits_gym/Mobility-v0", scenario=scenario, duration_s=duration_s, **settings
    ).unwrapped


def random_slots(env, seed):
    env.reset(seed=seed)
    env.action_space.seed(seed)
    while env.is_running:
        yield env.step(env.action_space.sample())


def delivered_by_score(instance, allocation):
    """(J,) from the scorer, which shares no code with the task's arrays."""
    result, delivered_mbps = score(instance, allocation), np.zeros(instance.users)
    for (user, cell, _), rate_mbps in zip(allocation.users, result.user_rate_mbps, strict=True):
        delivered_mbps[user] = rate_mbps * min(
            result.cell_capacity_mbps[cell] / result.cell_rate_mbps[cell], 1
        )
    return delivered_mbps


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("actions", ["multi-discrete", "discrete", "continuous"])
def test_gymnasiums_checker_passes(actions):
    check_env(make("mobility", actions=actions), skip_render_check=True)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"user_data_bytes": 3000, "max_links": 3, "rain_min_db": 0},  # the round trip binds
        {"period_s": 0.01},  # the rate limits the load
        {"satellites": 1, "backhaul_subchannels": 2},  # terminals without a link
        {"scenario": "paper", "users": 60},
    ],
)
def test_a_slot_at_full_power_delivers_what_the_scorer_says(changes):
    env, overloads = make(**{"scenario": "mobility", "handover_s": 0} | changes), 0
    for step in episode(env, make_policy("strongest"), 0):
        result, last = score(env.instance, env.allocation), env.state.last
        assert set(result.violations) <= {"9d"}
        assert last.delivered_mbps.sum() == pytest.approx(result.delivered_mbps, rel=1e-7)
        assert last.capacity_mbps == pytest.approx(result.cell_capacity_mbps, rel=1e-7)
        assert last.delivered_mbps == pytest.approx(
            delivered_by_score(env.instance, env.allocation), rel=1e-6
        )
        if step.action is not None:
            assert step.reward == pytest.approx(result.delivered_mbps + np.count_nonzero(last.delivered_mbps))
        overloads += result.overload_mbps > 0
    assert overloads


def test_the_presets_backhaul_binds_in_some_cells_of_each_kind():
    env, is_full = make("mobility"), []
    for seed in range(6):
        env.reset(seed=seed)
        is_full.append(env.state.last.cell_rate_mbps > env.state.last.capacity_mbps)
    assert 0.2 < np.mean(is_full, axis=0)[1:9].mean() < 0.8
    assert 0.02 < np.mean(is_full, axis=0)[9:].mean() < 0.8


def first_five_count_twice(rates):
    """It would double five whole rows, if it were handed several."""
    rates[:5] *= 2
    return np.sqrt(rates)


@pytest.mark.parametrize("function", [None, lambda r: WEIGHTS * np.log(r), first_five_count_twice])
def test_the_difference_reward_is_a_recomputation_without_the_user(function, monkeypatch):
    monkeypatch.setattr(radio, "_BLOCK", 7 * SMALL.users)
    env = make(objective=function and Utility(function), energy_price_per_w=3, handover_s=0, duration_s=0.3)

    def objective(instance, users, power):
        rates = delivered_by_score(instance, Allocation(users, env.allocation.links))
        worths = (function or (lambda r: r + 1))(np.where(rates > 0, rates, 1))
        return worths[rates > 0].sum() - 3 * 10**-0.7 * sum(power[each.user] for each in users)

    for _, reward, *_ in random_slots(env, 1):
        power, users = env.state.last.senders.power, env.allocation.users
        instance = dataclasses.replace(env.instance, access_snr=env.instance.access_snr * power[:, None])
        whole = objective(instance, users, power)
        without = [objective(instance, tuple(u for u in users if u.user != j), power) for j in range(20)]
        assert reward == pytest.approx(whole)
        assert env.player_rewards() == pytest.approx(whole - np.array(without), abs=1e-5)


def test_the_difference_reward_allows_for_silence():
    env = make()
    for _ in random_slots(env, 2):
        state, (cell, subchannel, power, airtime) = env.state, env.state.last.senders
        for user in np.flatnonzero(airtime == 0.5)[:2]:
            others = radio.Senders(cell, subchannel, power, airtime * (np.arange(20) != user))
            without = state.radio.play(state.last.levels.snr, others).worth.sum()
            assert env.player_rewards()[user] == pytest.approx(state.last.worth.sum() - without)
    assert env.state.connections.handovers


def test_own_rewards_add_up_to_the_shared_one():
    own, shared = make(rewards="own", energy_price_per_w=2), make(rewards="shared", energy_price_per_w=2)
    for (_, reward, *_), _ in zip(random_slots(own, 0), random_slots(shared, 0), strict=True):
        assert own.player_rewards().sum() == pytest.approx(reward)
        assert shared.player_rewards() == pytest.approx(np.full(20, reward))


def worlds(env, seed=0):
    env.reset(seed=seed)
    for _ in range(env.settings.slots - 1):
        yield env.state.world
        env.state.world.advance()


@pytest.mark.parametrize(
    ("settings", "spread_db", "distance_m"),
    [
        ({"radius_m": 20_000}, 4, 13),  # hardly any line of sight
        ({"radius_m": 20_000, "nlos_shadowing_db": 8, "nlos_correlation_m": 30}, 8, 30),
        ({"radius_m": 8}, 3, 10),  # always one
    ],
)
def test_shadowing_has_the_deviation_and_the_correlation_distance_that_are_set(
    settings, spread_db, distance_m
):
    def east_and_back(start_m, speed_m_per_s, times_s, radius_m, rng):
        return start_m * 0 + [[[0.5 * (-1) ** slot, 0]] for slot in range(len(times_s))]

    movement = "lines" if settings["radius_m"] > 8 else east_and_back  # a metre a slot, either way
    env = make(users=200, duration_s=15, speeds_km_per_h=36, movement=movement, **settings)
    shadowing_db = np.array([world.shadowing_db for world in worlds(env)])
    assert shadowing_db.std() == pytest.approx(spread_db, rel=0.04)
    correlation = np.corrcoef(shadowing_db[:-distance_m].ravel(), shadowing_db[distance_m:].ravel())[0, 1]
    assert correlation == pytest.approx(1 / math.e, abs=0.03)


def test_lines_of_sight_have_their_chance_and_last_and_fading_is_new_in_each_slot():
    env = make(users=300, radius_m=150, duration_s=5, speeds_km_per_h=36)
    seen = [(each.line_of_sight, each.xy_m, each.snr / each.mean_snr) for each in worlds(env)]
    sight, xy_m, fading = map(np.array, zip(*seen, strict=True))
    distance_m = np.linalg.norm(xy_m[:, :, None] - env.instance.cell_xy_m, axis=3)
    assert sight.mean() == pytest.approx(los_probability(distance_m).mean(), abs=0.025)
    assert (sight[1:] != sight[:-1]).mean() < 0.06 < 0.2 < (sight[40:] != sight[:-40]).mean()
    assert (fading.mean(), fading.std()) == pytest.approx((1, 1), abs=0.02)
    assert abs(np.corrcoef(fading[1:].ravel(), fading[:-1].ravel())[0, 1]) < 0.02


def test_reports_are_stale_noisy_and_filtered():
    def true_and_reported(**settings):
        env = make(users=100, duration_s=4, **settings)
        return np.array(
            [(10 * np.log10(each.mean_snr), each.reported_snr_db) for each in worlds(env)]
        ).swapaxes(0, 1)

    for age in 1, 3:
        true_db, reported_db = true_and_reported(report_error_db=0, report_weight=1, report_age_slots=age)
        assert reported_db[age:] == pytest.approx(true_db[:-age])
    true_db, reported_db = true_and_reported(speeds_km_per_h=0)
    # A filter of weight w leaves w / (2 − w) of the variance.
    assert (reported_db - true_db)[8:].std() == pytest.approx(2 / math.sqrt(3), rel=0.03)


def test_all_policies_meet_the_same_movement_and_fading():
    def met(env, steps):
        return np.array([np.append(env.instance.access_snr, env.instance.user_xy_m) for _ in steps])

    env, other = make(), make(actions="continuous", objective="qos:4")
    by_chance = met(other, random_slots(other, 5))
    for name in "a3", "tuned-rule", "central":
        assert np.array_equal(met(env, episode(env, make_policy(name), 5))[1:], by_chance)
    assert not np.array_equal(met(env, random_slots(env, 6)), by_chance)
    assert np.array_equal(other.instance.cell_xy_m, lits_gym.generate(SMALL, 5).cell_xy_m)


@pytest.mark.parametrize("movement", ["lines", "waypoints"])
def test_users_keep_their_speeds_and_stay_in_the_disc(movement):
    env = make(movement=movement, radius_m=40, duration_s=30)
    env.reset(seed=0)
    track_m = env.state.world.track_m
    km_per_h = 36 * np.linalg.norm(np.diff(track_m, axis=0), axis=2)
    assert set(np.median(km_per_h, axis=0).round(6)) == {3, 30}
    assert km_per_h.max() < 30 + 1e-6
    assert 35 < np.linalg.norm(track_m, axis=2).max() < 40 + 1e-9
    assert track_m[0] == pytest.approx(env.instance.user_xy_m)


def test_a_user_who_leaves_a_cells_coverage_goes_idle():
    def away(start_m, speed_m_per_s, times_s, radius_m, rng):
        return start_m + 5000 * (times_s > 0.15)[:, None, None]

    env = make(movement=away)
    env.reset(seed=0)
    env.step(np.zeros((20, 2), int))
    assert {each.cell for each in env.allocation.users} - {0}
    env.step(np.zeros((20, 2), int))
    assert {each.cell for each in env.allocation.users} <= {0}


def test_clashes_handovers_and_ping_pongs_by_hand():
    held, order = Connections(3, Settings(handover_s=0.15)), np.array([2, 0, 1])

    def slot(wanted, time_s):
        received = np.array([[5.0, 1.0], [0.0, 9.0], [0.0, 1.0]])
        held.admit(np.array(wanted), held.offers(received, received), order, time_s)
        return held.send(np.ones(3)).airtime.tolist()

    assert slot([0, 0, 0], 0.1) == [1, 0, 1]  # the first in the order gets the quietest, and the last none
    assert (held.cell.tolist(), held.subchannel.tolist(), held.handovers) == ([0, -1, 0], [0, -1, 1], 0)
    assert slot([1, 0, 0], 0.2) == [0, 0, 1]  # the cell was full, so user 2 stays as it was
    assert slot([-1, -1, 0], 0.3) == [0.5, 0, 1]  # a change of subchannel is no handover
    assert (held.subchannel.tolist(), held.handovers, held.ping_pongs) == ([0, -1, 0], 1, 0)
    held.release(np.array([True, False, False]))
    slot([0, -1, -1], 1.2)  # back within a second, by way of idleness
    assert (held.handovers, held.ping_pongs) == (2, 1)
    held.admit(np.array([1, -1, -1]), Offers(np.zeros((3, 2), int), np.ones(3, int)), order, 2.3)
    assert (held.handovers, held.ping_pongs) == (3, 1)


def test_the_figures_are_those_of_the_slots():
    env = make(duration_s=2, least_rate_mbps=3)
    slots = [(step, env.state.last) for step in random_slots(env, 3)]
    (*_, terminated, truncated, info), rates = (
        slots[-1][0],
        np.array([last.delivered_mbps for _, last in slots]),
    )
    cells = np.array([last.senders.cell for _, last in slots])
    joules = sum(0.1 * 10**-0.7 * last.senders.mean_power.sum() for _, last in slots)
    mean_mbps, env_again = rates.mean(axis=0), make()
    env_again.reset(seed=3)
    served_by = np.vstack([env_again.state.last.senders.cell, cells]).T
    handovers = sum(np.count_nonzero(np.diff(each[each >= 0])) for each in served_by)
    assert (len(slots), terminated, truncated) == (20, False, True)
    assert 0 < info.pop("ping_pongs_per_minute") < info["handovers_per_minute"]
    assert info == pytest.approx(
        {
            "objective": np.mean([step[1] for step, _ in slots]),
            "delivered_mbps": mean_mbps.sum(),
            "least_rate_share": (rates >= 3).mean(),
            "rate_5th_percentile_mbps": np.percentile(mean_mbps, 5),
            "jain_index": mean_mbps.mean() ** 2 / (mean_mbps**2).mean(),
            "bits_per_joule": 1e6 * 0.1 * rates.sum() / joules,
            "handovers_per_minute": handovers / 20 * 30,
        }
    )


def test_an_observation_says_what_a_choice_leads_to():
    env = make(objective=Utility(lambda r: WEIGHTS * r))
    own, cells = split(env.reset(seed=0)[0])
    state, held = env.state, env.allocation.users
    assert own[:, Own.WEIGHT] == pytest.approx(WEIGHTS / 2 - 1, abs=1e-6)
    for user, place in np.argwhere(cells[..., Cell.OPEN])[::4]:
        trial, action = copy.deepcopy(env), np.zeros((20, 2), int)
        action[user] = FIRST_CELL + place, 2
        after = split(trial.step(action)[0])[0]
        _, cell, subchannel = next(each for each in trial.allocation.users if each.user == user)
        row, free = cells[user, place], {*range(5)} - {each.subchannel for each in held if each.cell == cell}
        assert USUAL_SNR_DB + DB * row[Cell.SIGNAL] == pytest.approx(
            state.world.reported_snr_db[user, cell], abs=1e-4
        )
        assert (row[Cell.LOAD], row[Cell.MACRO], row[Cell.SATELLITE]) == pytest.approx(
            (1 - len(free) / 5, int(cell == 0), int(cell > 2))
        )
        assert subchannel in free
        assert DB * after[user, Own.POWER] == pytest.approx(-12)


def test_the_three_forms_of_action_agree():
    forms = [make(actions=each) for each in ("multi-discrete", "discrete", "continuous")]
    for env in forms:
        env.reset(seed=0)
    rng, rule = np.random.default_rng(0), make_policy("a3")
    rule.reset(forms[0])
    while forms[0].is_running:
        choice, level = rule.decide(forms[0].state.observation)[0], rng.integers(6, size=20)
        actions = np.column_stack([choice, level]), 6 * choice + level, 1 - 0.4 * level
        rewards = [env.step(action)[1] for env, action in zip(forms, actions, strict=True)]
        assert rewards == pytest.approx([rewards[0]] * 3)
    assert forms[2].state.connections.handovers


@pytest.mark.filterwarnings("ignore::lits_gym.InputWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {"users": 1},
        {"tscs": 0, "lscs": 0},
        {"satellites": 0},
        {"access_subchannels": 1},
        {"user_data_bytes": 0},
    ],
)
def test_edge_cases_play(changes):
    env = make(duration_s=0.2, **changes)
    for name in "tuned-rule", "central":
        for step in episode(env, make_policy(name), 0):
            assert step.observation in env.observation_space
            assert np.isfinite([*step.info.values(), *env.player_rewards()]).all()
    env.reset(seed=0)
    assert env.step(np.tile([IDLE, STAY], len(env.players)))[1] == 0 == env.player_rewards().max()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"speeds_km_per_h": -3}, "speeds_km_per_h must be from 0 to 500"),
        ({"speeds_km_per_h": [3, 1e6]}, "speeds_km_per_h"),
        ({"speeds_km_per_h": []}, "speeds_km_per_h"),
        ({"speeds_km_per_h": math.nan}, "speeds_km_per_h"),
        ({"slot_s": 0}, "slot_s must be from"),
        ({"slot_s": 100}, "slot_s must be from"),
        ({"slot_s": 2}, "shorter than one slot"),
        ({"duration_s": 1e6}, "users × slots"),
        ({"users": 0}, "users must be at least 1"),
        ({"users": 20_000, "tscs": 400}, "users × cells"),
        ({"actions": "box"}, "unknown actions 'box'"),
        ({"rewards": "diference"}, "did you mean 'difference'"),
        ({"movement": "waypoint"}, "did you mean 'waypoints'"),
        ({"speed_km_per_h": 3}, "did you mean 'speeds_km_per_h'"),
        ({"objective": lambda rates: 0.0}, "give a lits_gym.Utility"),
        ({"objective": Utility(lambda r: np.ones(3) * r)}, "array of 20 rates"),
    ],
)
@pytest.mark.filterwarnings("ignore::lits_gym.InputWarning")
def test_impossible_settings_are_refused_at_once(settings, cause):
    with pytest.raises(InputError, match=cause):
        make(**settings)


@pytest.mark.parametrize(
    ("movement", "cause"),
    [
        (lambda start_m: start_m, "it is given start_m, speed_m_per_s"),
        (lambda start_m, *_: start_m, r"\(11, 20, 2\), not \(20, 2\)"),
        (lambda *_: np.full((11, 20, 2), np.nan), "gave NaN"),
    ],
)
def test_a_faulty_movement_is_named(movement, cause):
    with pytest.raises(InputError, match=cause):
        make(movement=movement).reset(seed=0)


@pytest.mark.parametrize(
    ("actions", "action", "cause"),
    [
        ("multi-discrete", 0, "2 numbers for each of 20 players"),
        ("multi-discrete", np.zeros((2, 20), int), r"not shape \(2, 20\)"),
        ("multi-discrete", [[0, 0]] * 19 + [[0, 6]], r"\[0, 6\] of user_19"),
        ("discrete", [0.5] * 20, "0.5 of user_0"),
        ("continuous", [math.nan] * 20, "nan of user_0"),
    ],
)
def test_a_wrong_action_is_refused_and_loses_nothing(actions, action, cause):
    env = make(actions=actions)
    env.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        env.step(action)
    assert env.state.slots == 0


def test_each_episode_draws_from_a_scenarios_ranges():
    env, cells = make(lscs=(1, 6), user_power_dbm=(10, 23)), set()
    for seed in range(4):
        env.reset(seed=seed)
        cells.add(env.instance.cells)
        assert 0.01 < env.state.radio.worth.full_power_w < 0.199
    assert len(cells) > 1


def test_a_policy_of_another_task_is_refused():
    for name in "random", "best-response", "local-search", "headroom":
        with pytest.raises(InputError, match=r"which has strongest, a3|moving satellites"):
            play(make(), make_policy(name), 0)
    with pytest.raises(InputError, match="a3 needs moving users"):
        play(gymnasium.make("lits_gym/LITS-v3", scenario="tiny"), make_policy("a3"), 0)
