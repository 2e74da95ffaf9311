"""`observation="channels"`, against the instance's arrays and against the features' full list."""

import copy
import dataclasses

import gymnasium
import numpy as np
import pytest
from envs.catalogue import (
    ASSOCIATION,
    BACKHAUL,
    JOINT,
    SCARCE,
    SINGLE_SLOT_IDS,
    SMALL,
    edge_instances,
    make,
    random_steps,
)
from gymnasium.utils.env_checker import check_env

import lits_gym
from lits_gym import AccessChannel, AntennaChannel, BackhaulChannel, InputError, Turn, split_channels
from lits_gym.policies.policy import episode

CROWDED = lits_gym.load_scenario(SCARCE, tscs=10)  # more cells than a user hears
EACH_ENV = pytest.mark.parametrize("env_id", SINGLE_SLOT_IDS)


def channels(env_id, **arguments):
    return make(env_id, observation="channels", **arguments)


def jain(rates):
    mbps = rates.user_mbps if rates.user_mbps.any() else rates.terminal_mbps
    return mbps.sum() ** 2 / (1.0 + mbps @ mbps)


def level(power):
    return np.log2(1 + power) / 8


def loudest_cells(instance, user):
    def order(cell):
        return not instance.coverage[cell, user], -instance.access_snr[cell, user].mean()

    return sorted(range(instance.cells), key=order)[:12]


def test_a_user_sees_the_powers_that_the_instance_and_the_allocation_give():
    env, columns = channels(JOINT, scenario=CROWDED), AccessChannel
    bare, interfered = env.unwrapped, 0
    for observation, *_, info in random_steps(env, 1):
        if bare.turn != Turn.USER:
            continue
        seen, instance, user = split_channels(observation, env.observation_space), bare.instance, bare.player
        result, expected = lits_gym.score(instance, bare.allocation), np.zeros_like(seen.access)
        for place, cell in enumerate(loudest_cells(instance, user)):
            expected[place, :, columns.SNR] = instance.access_snr[cell, user]
            for other, its_cell, subchannel in bare.allocation.users:
                unit = expected[place, subchannel]
                if its_cell == cell:
                    unit[columns.OWN if other == user else columns.HELD] = 1
                if other != user:
                    column = columns.SIGNAL if its_cell == cell else columns.INTERFERENCE
                    unit[column] += instance.access_snr[cell, other, subchannel]
            spare = (result.cell_capacity_mbps[cell] - result.cell_rate_mbps[cell]) / (
                10 * instance.access_mhz
            )
            expected[place, :, columns.SPARE] = spare / (1 + abs(spare))
            expected[place, :, columns.IS_LSC] = cell >= instance.first_lsc
        expected[..., :3] = level(expected[..., :3])
        expected[:8, :, columns.OPEN] = info["action_mask"][1:25].reshape(8, 3)
        np.testing.assert_allclose(seen.access, expected, atol=1e-5)
        assert not (seen.antenna.any() or seen.pattern.any() or seen.backhaul.any())
        interfered += expected[..., columns.INTERFERENCE].any()
    assert interfered > 50


@pytest.mark.parametrize("env_id", [JOINT, BACKHAUL])
def test_an_antenna_sees_the_powers_that_the_instance_and_the_links_give(env_id):
    env, columns = channels(env_id), BackhaulChannel
    bare, exchanges = env.unwrapped, 0
    for observation, *_, info in random_steps(env, 2):
        if bare.turn in (None, Turn.USER):
            continue
        seen, instance = split_channels(observation, env.observation_space), bare.instance
        terminal, links = bare.player // instance.max_links, bare.state.backhaul
        own_unit = links.satellite[bare.player], links.subchannel[bare.player]
        # By terminal, satellite aimed at, satellite that receives, and subchannel
        at_full_power = (
            instance.max_power_w * instance.antenna_gain[..., None] * instance.backhaul_snr_per_w[:, None]
        )
        expected, own = np.zeros(seen.backhaul.shape), np.zeros(4)
        expected[..., columns.SNR] = np.einsum("nnq->nq", at_full_power[terminal])
        for other, satellite, subchannel, power_w in bare.allocation.links:
            share, unit = power_w / instance.max_power_w, expected[satellite, subchannel]
            arrives = share * at_full_power[other, satellite, :, subchannel]
            if (satellite, subchannel) == own_unit:
                unit[columns.OWN], own[:] = 1, (1, level(arrives[satellite]), 0, share)
                continue
            unit[columns.SIGNAL], arrives[satellite] = arrives[satellite], 0
            expected[:, subchannel, columns.INTERFERENCE] += arrives
            unit[[columns.SIBLING if other == terminal else columns.HELD, columns.HOLDER_POWER]] = 1, share
            if own_unit[0] >= 0:
                unit[columns.HOLDER_SNR] = level(at_full_power[other, own_unit[0], *own_unit])
                exchanges += 1
        expected[..., :3] = level(expected[..., :3])
        own[AntennaChannel.INTERFERENCE] = own[0] * expected[own_unit][columns.INTERFERENCE]
        expected[..., columns.ROUND_TRIP] = 100 * instance.round_trip_s[:, None]
        expected[..., columns.OPEN] = info["action_mask"][2:11].reshape(3, 3)
        np.testing.assert_allclose(seen.backhaul[..., :10], expected[..., :10], atol=1e-5)
        np.testing.assert_allclose(seen.antenna[:4], own, atol=1e-5)
        reaches = 2 ** (8 * seen.pattern.astype(float)) * (2 ** (8 * seen.backhaul[:, 0, columns.SNR]) - 1)
        np.testing.assert_allclose(reaches, at_full_power[terminal, ..., 0], rtol=1e-3)
        assert not seen.access.any()
    assert exchanges > 20


def test_an_antenna_sees_its_cells_demand_or_its_weight():
    instance = lits_gym.generate(lits_gym.load_scenario(SMALL, users=1, lscs=1), 0)
    coverage = np.arange(instance.cells)[:, None] == instance.first_lsc
    env = channels(JOINT, instance=dataclasses.replace(instance, coverage=coverage))
    offer = 0.6 * np.log2(1 + instance.access_snr[instance.first_lsc, 0].max()) / 10
    seen = split_channels(env.reset(seed=0)[0], env.observation_space)
    assert seen.antenna[AntennaChannel.DEMAND] == pytest.approx(offer / (1 + offer))

    env = channels(BACKHAUL, weights=[0.5, 2, 2, 2])
    seen = split_channels(env.reset(seed=0)[0], env.observation_space)
    is_held = seen.backhaul[..., BackhaulChannel.HELD] > 0
    assert seen.antenna[AntennaChannel.DEMAND] == 0.5
    assert seen.backhaul[is_held, BackhaulChannel.HOLDER_DEMAND].tolist() == [2, 2, 2]


@EACH_ENV
@pytest.mark.parametrize(
    "more", [{}, {"overload": "priced", "channel_error_db": 1, "objective": "qos:4"}, {"objective": jain}]
)
def test_the_mask_and_the_reward_are_those_of_the_full_lists_moves_of_one_player(env_id, more):
    raw, full = (
        channels(env_id, scenario=CROWDED, **more),
        make(env_id, scenario=CROWDED, shortlist=None, **more),
    )
    (_, info), _ = raw.reset(seed=3), full.reset(seed=3)
    raw, full, rng, is_over = raw.unwrapped, full.unwrapped, np.random.default_rng(0), False
    while not is_over:
        offered = np.flatnonzero(info["action_mask"])
        moves = raw.candidates.moves[offered]
        assert sorted(moves) == np.flatnonzero(full.action_masks()[: full.source.actions]).tolist()
        first, receivers = (
            (1, loudest_cells(raw.instance, raw.player)) if raw.turn == Turn.USER else (2, range(3))
        )
        units = [[receivers[each // 3], each % 3] for each in offered[offered >= first] - first]
        assert full.candidate_units[moves[offered >= first]].tolist() == units
        chosen = rng.integers(len(offered))
        (_, reward, is_over, _, info), expected = raw.step(offered[chosen]), full.step(moves[chosen])
        assert (reward, is_over) == (pytest.approx(expected[1], abs=1e-6), expected[2])


@pytest.mark.parametrize("other", [{"multipliers": 0.3}, {"objective": "qos:4"}, {"objective": jain}])
def test_prices_and_the_objective_do_not_show(other):
    episodes = ([step[0] for step in random_steps(channels(ASSOCIATION, **each), 4)] for each in ({}, other))
    np.testing.assert_allclose(*episodes, atol=1e-6)


@EACH_ENV
def test_the_spaces_depend_only_on_subchannels_and_satellites(env_id):
    def spaces(**settings):
        env = channels(env_id, **settings)
        return env.observation_space, env.action_space

    assert spaces() == spaces(users=90, tscs=20, lscs=9, max_links=3, max_covering_small_cells=20)
    assert (spaces() == spaces(satellites=4)) == (env_id == ASSOCIATION)
    assert (spaces() == spaces(access_subchannels=4)) == (env_id == BACKHAUL)


@EACH_ENV
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_gymnasium_accepts_it_and_edge_cases_stay_in_its_space(env_id):
    check_env(channels(env_id), skip_render_check=True)
    for name, instance in edge_instances().items():
        env = channels(env_id, instance=instance)
        for observation, *_, info in random_steps(env, 0, masked_share=0.1):
            assert observation in env.observation_space, name
            assert info["action_mask"].any(), name


@EACH_ENV
def test_the_native_batch_gives_what_single_environments_do_and_a_copy_plays_on(env_id):
    settings = {"observation": "channels", "scenario": SMALL, "sweeps": 1, "users": (10, 20)}
    native, sync = (gymnasium.make_vec(env_id, 3, mode, **settings) for mode in (None, "sync"))
    (_, info), _, rng = native.reset(seed=5), sync.reset(seed=5), np.random.default_rng(0)
    for step in range(60):
        native = copy.deepcopy(native) if step == 7 else native
        actions = (rng.random(info["action_mask"].shape) * info["action_mask"]).argmax(axis=1)
        (*results, info), expected = native.step(actions), sync.step(actions)
        for result, wanted in zip(results, expected, strict=False):
            np.testing.assert_array_equal(result, wanted)


def test_a_smaller_instance_is_padded_and_a_larger_one_refused():
    env, fewer = channels(JOINT), lits_gym.load_scenario(SMALL, access_subchannels=2, satellites=2)
    own, options = channels(JOINT, scenario=fewer), {"instance": lits_gym.generate(fewer, 0)}
    episodes = (episode(each, lits_gym.make_policy("best-response"), 0, options) for each in (env, own))
    for padded, exact in zip(*episodes, strict=True):
        wide = split_channels(padded.observation, env.observation_space)
        narrow = split_channels(exact.observation, own.observation_space)
        np.testing.assert_array_equal(wide.access, np.pad(narrow.access, [(0, 0), (0, 1), (0, 0)]))
        np.testing.assert_array_equal(wide.backhaul, np.pad(narrow.backhaul, [(0, 1), (0, 0), (0, 0)]))
    with pytest.raises(InputError, match=r"instance has access_subchannels=3, .* for access_subchannels=2"):
        own.reset(options={"instance": lits_gym.generate(SMALL, 0)})


def test_a_user_that_starts_in_a_faint_cell_may_stay_there():
    instance = lits_gym.generate(lits_gym.load_scenario(CROWDED, users=1, tscs=14, lscs=0), 0)
    instance = dataclasses.replace(instance, coverage=np.ones_like(instance.coverage))
    faintest = int(instance.access_snr[:, 0].mean(axis=1).argmin())
    start = lits_gym.Allocation((lits_gym.Assignment(0, faintest, 1),), ())
    env = channels(JOINT, instance=instance, start=lambda *_: start, overload="priced")
    seen = split_channels(env.reset(seed=0)[0], env.observation_space)
    assert np.argwhere(seen.access[..., AccessChannel.OWN]).tolist() == [[7, 1]]
    assert env.step(1 + 7 * 3 + 1)[1] == 0
    assert env.unwrapped.allocation.users == start.users


@EACH_ENV
def test_rules_and_experts_play_it_and_an_agent_is_refused(env_id):
    for name in "best-response", "tuasa-smpc":
        policy = lits_gym.make_policy(name)
        raw, full = (
            lits_gym.play(env, policy, 0) for env in (channels(env_id), make(env_id, shortlist=None))
        )
        assert raw["lagrangian"] == pytest.approx(full["lagrangian"])
    with pytest.raises(InputError, match="scores features"):
        lits_gym.play(channels(env_id), lits_gym.make_policy("ppo"), 0)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="channels"):
        make(JOINT, observation="chanels")
    with pytest.warns(lits_gym.InputWarning, match="shortlist has no effect"):
        env = channels(JOINT, shortlist=20)
    with pytest.raises(InputError, match="split_channels"):
        lits_gym.split_observation(env.reset(seed=0)[0], env.observation_space)
    with pytest.raises(InputError, match="share no batch"):
        lits_gym.NativeVectorEnv([env.unwrapped, channels(JOINT, satellites=2).unwrapped])
