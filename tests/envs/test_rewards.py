"""Rewards, the state kept from move to move, and the gains that players are shown, against `score`."""

import itertools

import numpy as np
import pytest
from envs.catalogue import (
    ASSOCIATION,
    BACKHAUL,
    FORMS,
    JOINT,
    SMALL,
    UNRESTRICTED,
    make,
    random_steps,
    twin_of,
    user_rates,
)

from lits_gym import Allocation, Link, Turn, UserFeature, repair, score, split_observation

CLOSE = {"rel": 1e-7, "abs": 1e-6}
FIXED = np.linspace(0.1, 1.3, SMALL.cells)
WEIGHTS = np.array([1.0, 0.2, 0.0, 3.0])


def lagrangian(result, multipliers):
    if isinstance(multipliers, str):
        multipliers = np.where(result.cell_rate_mbps > result.cell_capacity_mbps, 10.0, 0.01)
    return result.lagrangian(multipliers)


def fresh(env):
    return score(env.unwrapped.instance, env.unwrapped.allocation)


def start_of(env, seed):
    env.reset(seed=seed)
    return fresh(env)


@pytest.mark.parametrize("env_id", [JOINT, ASSOCIATION])
@pytest.mark.parametrize("multipliers", ["tight", 0.3, FIXED], ids=["tight", "one value", "one each"])
@pytest.mark.parametrize(("seed", "shortlist"), [(0, 12), (1, None)])
def test_rewards_add_up_to_the_change_in_the_lagrangian(env_id, multipliers, seed, shortlist):
    env = make(env_id, multipliers=multipliers, shortlist=shortlist, overload="priced")
    before = start_of(env, seed)
    total, overloads = lagrangian(before, multipliers), 0
    for _, reward, _, _, info in random_steps(env, seed, masked_share=0.1):
        total, now, parts = (
            total + reward,
            fresh(env),
            {key[7:]: info[key] for key in info if key.startswith("reward_")},
        )
        assert total == pytest.approx(lagrangian(now, multipliers), **CLOSE)
        assert info["lagrangian"] == pytest.approx(total, **CLOSE)
        assert sum(parts.values()) == pytest.approx(reward)
        assert parts["sum_rate"] == pytest.approx(now.sum_rate_mbps - before.sum_rate_mbps, **CLOSE)
        assert parts["users"] == now.users - before.users
        assert info["multiplier_jump"] == 0
        before, overloads = now, overloads + ("9d" in now.violations)
    assert overloads > 0
    assert not now.violations
    assert (info["objective"], info["backhaul_mbps"]) == pytest.approx((now.objective, now.backhaul_mbps))


@pytest.mark.parametrize("env_id", [JOINT, ASSOCIATION])
@pytest.mark.parametrize("seed", range(2))
def test_in_dual_mode_the_reward_pays_the_jumps_of_the_papers_update(env_id, seed):
    env = make(env_id, multipliers="dual", overload="priced").unwrapped
    multipliers, sweeps, jumps = np.full(SMALL.cells, 0.5), 0, 0
    total = start_of(env, seed).lagrangian(multipliers)
    for _, reward, is_over, _, info in random_steps(env, seed):
        now, reward = fresh(env), reward - info["multiplier_jump"]
        if is_over:  # the last update comes before repair, from rates that can no longer be seen
            multipliers = env.state.multipliers.within
        else:
            assert total + reward == pytest.approx(now.lagrangian(multipliers), **CLOSE)
            if env.schedule.sweeps_done > sweeps:
                step = 0.01 * 0.8**sweeps * (now.cell_capacity_mbps - now.cell_rate_mbps)
                multipliers, sweeps = np.clip(multipliers - step, 0.01, 1), sweeps + 1
        total, jumps = total + reward + info["multiplier_jump"], jumps + (info["multiplier_jump"] != 0)
        assert total == pytest.approx(now.lagrangian(multipliers), **CLOSE)
    assert jumps >= 3


@pytest.mark.parametrize("weights", [1.0, WEIGHTS], ids=["equal", "one each"])
@pytest.mark.parametrize("equal_power", [False, True])
@FORMS
def test_backhaul_rewards_add_up_to_the_change_in_weighted_capacity(form, weights, equal_power):
    env = make(BACKHAUL, **form, weights=weights, equal_power=equal_power)
    total = np.sum(weights * start_of(env, 0).terminal_mbps)
    for _, reward, _, _, info in random_steps(env, 0, masked_share=0.1):
        total += reward
        assert total == pytest.approx(np.sum(weights * fresh(env).terminal_mbps), **CLOSE)
        assert info["lagrangian"] == pytest.approx(total)
    assert info["backhaul_mbps"] == pytest.approx(fresh(env).backhaul_mbps)
    assert not env.unwrapped.allocation.users


@pytest.mark.parametrize(("scenario", "stride"), [(SMALL, 1), ("storm", 40)], ids=["small", "storm"])
def test_the_state_kept_move_by_move_equals_a_fresh_scoring(scenario, stride):
    env = make(JOINT, scenario=scenario, rounds=4, **UNRESTRICTED).unwrapped
    for step, (*_, info) in enumerate(random_steps(env, 3, masked_share=0.1)):
        if step % stride == 0:
            now, access = fresh(env), env.state.access
            assert set(now.violations) <= {"9d"}
            assert access.cell_mbps == pytest.approx(now.cell_rate_mbps, **CLOSE)
            assert access.capacity_mbps == pytest.approx(now.cell_capacity_mbps, **CLOSE)
            terminal_mbps = env.state.backhaul.link_mbps.reshape(env.instance.terminals, -1).sum(axis=1)
            assert terminal_mbps == pytest.approx(now.terminal_mbps, **CLOSE)
            kept = [info["sum_rate_mbps"], info["users"], info["overload_mbps"]]
            assert kept == pytest.approx([now.sum_rate_mbps, now.users, now.overload_mbps], **CLOSE)


def test_the_last_step_repairs_as_repair_does():
    env = make(ASSOCIATION, sweeps=1, macro_capacity_mbps=0.1, **UNRESTRICTED).unwrapped
    steps = random_steps(env, 0)
    for _ in range(SMALL.users - 1):
        next(steps)
    before, overload_mbps = env.allocation, fresh(env).overload_mbps
    _, _, is_over, _, info = env.step(0)
    assert is_over
    assert env.allocation == repair(env.instance, before)
    assert info["repaired_users"] == len(before.users) - len(env.allocation.users) > 0
    assert info["overload_before_repair_mbps"] == pytest.approx(overload_mbps)


def outcomes(env):
    """Each open action, with the allocation that it leads to and its swap type."""
    for action in np.flatnonzero(env.action_masks()).tolist():
        twin = twin_of(env)
        twin.observe(action)  # the move alone, without the repair that may follow it
        yield action, twin.allocation


@pytest.mark.parametrize("multipliers", ["tight", FIXED], ids=["tight", "fixed"])
@pytest.mark.parametrize("user_data_bytes", [20_000, 1e6], ids=["data sets the load", "rates set the load"])
@pytest.mark.parametrize("shortlist", [12, None])
def test_a_user_is_shown_exactly_what_each_action_brings(shortlist, multipliers, user_data_bytes):
    arguments = {"multipliers": multipliers, "user_data_bytes": user_data_bytes, "shortlist": shortlist}
    env = make(JOINT, sweeps=3, rounds=0, overload="priced", **arguments).unwrapped
    for step, _ in enumerate(random_steps(env, 1)):
        if env.turn != Turn.USER or step % 4:
            continue
        now, shown = fresh(env), env.candidates
        for action, allocation in outcomes(env):
            after = score(env.instance, allocation)
            gain = lagrangian(after, multipliers) - lagrangian(now, multipliers)
            assert shown.gain[action] == pytest.approx(gain, **CLOSE)
            added_mbps = after.overload_mbps - now.overload_mbps
            assert shown.added_overload_mbps[action] == pytest.approx(added_mbps, **CLOSE)


def test_a_users_rows_describe_the_units_that_its_actions_take():
    env, unit_mbps = make(ASSOCIATION, sweeps=2, **UNRESTRICTED).unwrapped, 10 * SMALL.access_mhz
    for step, (observation, *_) in enumerate(random_steps(env, 2)):
        if env.turn != Turn.USER or step % 5:
            continue
        context, rows = split_observation(observation)
        assert context[:5] == pytest.approx([1, 0, 0, 0, (step + 1) / (2 * SMALL.users)])
        now, before = fresh(env), env.allocation.users
        holders = {(cell, subchannel): user for user, cell, subchannel in before}
        for action, allocation in itertools.islice(outcomes(env), 1, None):
            if action >= env.source.actions:  # a move of two users
                break
            after, place = (
                score(env.instance, allocation),
                [each.user for each in allocation.users].index(env.player),
            )
            _, cell, subchannel = allocation.users[place]
            option, expected_subchannel = divmod(action - 1, SMALL.access_subchannels)
            assert (cell, subchannel) == (
                np.flatnonzero(env.instance.coverage[:, env.player])[option],
                expected_subchannel,
            )
            holder = holders.get((cell, subchannel))
            expected = {
                UserFeature.GAIN: (lagrangian(after, "tight") - lagrangian(now, "tight")) / unit_mbps,
                UserFeature.OBJECTIVE_GAIN: (after.objective - now.objective) / unit_mbps,
                UserFeature.RATE: after.user_rate_mbps[place] / unit_mbps,
                UserFeature.HELD: holder not in (None, env.player),
                UserFeature.CURRENT: holder == env.player,
                UserFeature.IS_LSC: cell > SMALL.tscs,
            }
            assert rows[action, list(expected)] == pytest.approx(
                np.clip(list(expected.values()), -5, 5), abs=1e-5
            )


def expected_swap(env, action):
    """By Definition 2: the type, and the links at unchanged power, or None if only powers change."""
    backhaul, instance, links = env.state.backhaul, env.instance, env.allocation.links
    terminal, unit = env.player // instance.max_links, divmod(action - 2, instance.backhaul_subchannels)
    holders = {(link.satellite, link.subchannel): link for link in links}
    own = holders.get((backhaul.satellite[env.player], backhaul.subchannel[env.player]))
    if action < 2:
        return (2, [link for link in links if link != own]) if action else (0, links)
    holder = holders.get(unit)
    others = [link for link in links if link not in (own, holder)]
    if holder and holder.terminal == terminal:
        return 2 if holder == own else 3, None
    if own is None:  # it takes the spare power, and from its sibling whatever makes that a half
        budget_w = instance.max_power_w
        halved = [
            k._replace(power_w=min(k.power_w, budget_w / 2)) if k.terminal == terminal else k for k in others
        ]
        spare_w = budget_w - sum(link.power_w for link in halved if link.terminal == terminal)
        return 1, [*halved, Link(terminal, *unit, spare_w)]
    moved = Link(terminal, *unit, own.power_w)
    if holder is None:
        return 3, [*others, moved]
    partner = holder._replace(satellite=own.satellite, subchannel=own.subchannel)
    return 5 if holder.subchannel == own.subchannel else 4, [*others, moved, partner]


def antenna_turns(env, seeds):
    for seed in seeds:
        for _ in random_steps(env, seed):
            if env.turn not in (None, Turn.USER):
                yield


@pytest.mark.parametrize("env_id", [JOINT, BACKHAUL])
def test_every_swap_type_is_reached_and_named_rightly(env_id):
    env, rng, reached = make(env_id, **UNRESTRICTED).unwrapped, np.random.default_rng(0), set()
    for _ in antenna_turns(env, range(3)):
        action = rng.choice(np.flatnonzero(env.action_masks()))
        swap_type = twin_of(env).step(action)[4]["swap_type"]
        assert swap_type == expected_swap(env, action)[0]
        reached.add(swap_type)
    assert reached == {0, 1, 2, 3, 4, 5}


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [(BACKHAUL, {"weights": WEIGHTS}), (JOINT, {"multipliers": "tight"}), (JOINT, {"multipliers": FIXED})],
    ids=["backhaul", "tight", "fixed"],
)
def test_an_antenna_is_shown_each_swaps_gain_at_unchanged_power(env_id, arguments):
    env = make(env_id, **arguments, **UNRESTRICTED).unwrapped

    def value(result):
        if env_id == BACKHAUL:
            return WEIGHTS @ result.terminal_mbps
        return lagrangian(result, arguments["multipliers"])

    for _ in antenna_turns(env, [0]):
        now, shown = fresh(env), env.candidates
        for action, played in outcomes(env):
            links = expected_swap(env, action)[1]  # None for swaps that only set powers: those are exact
            estimate = played if links is None else Allocation(played.users, tuple(links))
            after = score(env.instance, estimate)
            assert set(after.violations) <= {"9d"}
            # Gains below SMPC's threshold, a millionth of Σ λ C̃, are shown as none.
            # Power control also weighs headroom, so at its optimum the Lagrangian still has a slope.
            least = 5e-3 if links is None and env_id == JOINT and not shown.gain[action] else 2e-3
            assert shown.gain[action] == pytest.approx(value(after) - value(now), abs=least)
            added_mbps = after.overload_mbps - now.overload_mbps
            assert shown.added_overload_mbps[action] == pytest.approx(added_mbps, **CLOSE)
            if env_id == BACKHAUL:
                assert value(score(env.instance, played)) >= value(after) - 1e-6


def test_an_antenna_is_masked_from_just_the_swaps_that_break_a_constraint():
    env, masked = make(BACKHAUL, min_separation_deg=6, min_elevation_deg=78, shortlist=None).unwrapped, 0
    for _ in antenna_turns(env, range(2)):
        for action in range(2, 2 + SMALL.satellites * SMALL.backhaul_subchannels):
            if (links := expected_swap(env, action)[1]) is not None:
                is_allowed = not score(env.instance, Allocation(links=tuple(links))).violations
                assert env.action_masks()[action] == is_allowed
                masked += not is_allowed
    assert masked > 20


def test_info_has_jains_index_over_all_users_and_the_fifth_percentile_of_those_served():
    env = make(JOINT, scenario="paper", rounds=0, opening_sweeps=0).unwrapped
    for *_, info in itertools.islice(random_steps(env, 0), 2, None, 37):
        rates, result = user_rates(env)
        assert info["jain_index"] == pytest.approx(rates.sum() ** 2 / (300 * (rates**2).sum()))
        assert info["rate_5th_percentile_mbps"] == pytest.approx(
            np.percentile(result.user_rate_mbps, 5), abs=1e-7
        )
        assert info["objective"] == pytest.approx(result.objective)
