"""Headroom and demand against their definitions, and what they change where links are few."""

import dataclasses

import gymnasium
import numpy as np
import pytest
from envs.catalogue import JOINT, PASS, SMALL, UNRESTRICTED, make, random_steps

import lits_gym
from lits_gym import (
    HeadroomFeature,
    PassHeadroomFeature,
    StateFeature,
    Turn,
    Utility,
    make_policy,
    play,
    score,
)

UNIT_MBPS = 10 * SMALL.access_mhz
V2 = {"opening_sweeps": 0, "follows_demand": False}


def plain_demand(instance, worth=lambda user, rate_mbps: rate_mbps):
    """Of each cell."""
    rates = 0.6 * instance.access_mhz * np.log2(1 + instance.access_snr.max(axis=2)) * instance.coverage
    offers = [[] for _ in rates]
    for user in np.flatnonzero(instance.coverage.any(axis=0)):
        first, lsc = rates[:, user].argmax(), instance.first_lsc + rates[instance.first_lsc :, user].argmax()
        offers[first].append(worth(user, rates[first, user]))
        if lsc != first and instance.coverage[lsc, user]:
            offers[lsc].append(worth(user, rates[lsc, user]) / 2)
    return np.array([sum(sorted(each)[-instance.access_subchannels :]) for each in offers])


def plain_headroom(instance, allocation, demand):
    result, lscs = score(instance, allocation), slice(instance.first_lsc, None)
    spare = result.cell_capacity_mbps - result.cell_rate_mbps
    loud = dataclasses.replace(
        instance, coverage=np.ones_like(instance.coverage), access_snr=instance.access_snr + 1e3
    )
    for cell in np.flatnonzero(result.cell_rate_mbps == 0):
        # It is empty, so it counts as one user, whose rate does not cut its load.
        alone = lits_gym.Allocation((lits_gym.Assignment(0, int(cell), 0),), allocation.links)
        spare[cell] = score(loud, alone).cell_capacity_mbps[cell]
    reach = 22.5 * instance.access_mhz
    if demand is not None:
        reach = np.maximum(demand - result.cell_rate_mbps, 0) + 8 * instance.access_mhz
    return np.where(spare > 0, 0.7 * spare / (1 + np.abs(spare) / reach), spare)[lscs].sum()


def weighted(user, rate_mbps):
    return np.where(user < 8, 9, 1) * np.log1p(rate_mbps)


@pytest.mark.parametrize("case", ["-v2", "-v3", "utility"])
def test_the_antennas_and_the_critic_are_shown_the_headroom(case):
    utility = Utility(lambda rates: weighted(np.arange(len(rates)), rates))
    arguments = {"-v2": V2, "-v3": {}, "utility": {"objective": utility}}[case]
    env, checked = make(JOINT, **UNRESTRICTED | arguments).unwrapped, 0
    for _ in random_steps(env, 0):
        backhaul, links = env.state.backhaul, env.allocation.links
        if env.turn != Turn.JOINT_ANTENNA or backhaul.satellite[env.player] < 0:
            continue
        demand = None if case == "-v2" else plain_demand(env.instance)
        if case == "utility":
            worth = plain_demand(env.instance, weighted)
            demand = worth * demand.sum() / worth.sum()
        before, shown = plain_headroom(env.instance, env.allocation, demand), env.candidates
        assert shown.context[StateFeature.HEADROOM] == pytest.approx(
            before / SMALL.users / UNIT_MBPS, abs=1e-4
        )
        unit = backhaul.satellite[env.player], backhaul.subchannel[env.player]
        (own,) = (each for each in links if each[1:3] == unit)
        others = tuple(each for each in links if each != own)
        afters = {1: others} | {
            env.state.link_move(satellite, subchannel): (
                *others,
                own._replace(satellite=satellite, subchannel=subchannel),
            )
            for subchannel, satellite in np.argwhere(backhaul.holder < 0).tolist()
        }
        for move in (each for each in afters if shown.mask[each]):
            after = plain_headroom(
                env.instance, lits_gym.Allocation(env.allocation.users, afters[move]), demand
            )
            assert shown.rows[move, HeadroomFeature.LINEAR_HEADROOM_GAIN] == pytest.approx(
                (after - before) / UNIT_MBPS, abs=1e-4
            )
            checked += 1
    assert checked > 20


def one_link_for_two_cells():
    """The first terminal has the better sky, and the second cell has all the users."""
    sizes = {"tscs": 0, "lscs": 2, "satellites": 1, "backhaul_subchannels": 1, "max_links": 1}
    instance = lits_gym.generate(lits_gym.load_scenario("tiny", macro_capacity_mbps=1, **sizes), 0)
    coverage, snr = np.ones_like(instance.coverage), np.full_like(instance.access_snr, 1e-3)
    snr[1], snr[1, 0], snr[2] = 1e-3, 1.0, 1e4
    snr[2, 0] = 1e-3
    sky = np.array([2.0, 1.0])[:, None, None] * instance.backhaul_snr_per_w.mean(axis=0)
    visible = np.ones_like(instance.visible)
    return dataclasses.replace(
        instance, coverage=coverage, access_snr=snr, backhaul_snr_per_w=sky, visible=visible
    )


@pytest.mark.parametrize(("env_id", "terminal"), [("lits_gym/LITS-v2", 0), (JOINT, 1)])
def test_the_only_link_goes_to_the_cell_with_the_demand(env_id, terminal):
    env = gymnasium.make(env_id, instance=one_link_for_two_cells())
    play(env, make_policy("local-search"), 0)
    assert [link.terminal for link in env.unwrapped.allocation.links] == [terminal]


@pytest.mark.parametrize("env_id", [JOINT, PASS])
def test_antennas_move_first_and_see_what_a_link_is_worth_before_anyone_is_served(env_id):
    env, features = make(env_id).unwrapped, HeadroomFeature if env_id == JOINT else PassHeadroomFeature
    env.reset(seed=0)
    assert env.turn != Turn.USER and not env.allocation.users
    losses = []
    while env.turn != Turn.USER:
        losses.append(env.candidates.rows[2, features.LINEAR_HEADROOM_GAIN])  # of dropping the link
        env.step(0)
    assert min(losses) < -0.01


def test_v2_is_v3_with_two_other_arguments_also_in_a_batch_and_under_a_users_own_id():
    base = gymnasium.spec("lits_gym/LITS-v2")
    own = gymnasium.envs.registration.EnvSpec("Own-v0", base.entry_point, kwargs={"scenario": SMALL})
    envs = [
        gymnasium.make(base.id, scenario=SMALL),
        gymnasium.make(own),
        gymnasium.make(JOINT, scenario=SMALL, **V2),
    ]
    first, *others = ([step[0] for step in random_steps(env, 0)] for env in envs)
    for other in others:
        np.testing.assert_array_equal(first, other)
    assert type(envs[0].unwrapped) is type(envs[2].unwrapped)
    assert envs[0].observation_space == make(JOINT).observation_space
    assert gymnasium.make_vec(base.id, 2, scenario=SMALL).reset(seed=0)[0][:, Turn.USER].all()
    assert lits_gym.multi_agent.aec_env(version=2, scenario=SMALL).core.opening_sweeps == 0
