"""The critic's state and the antennas' headroom, against their definitions."""

import itertools

import gymnasium
import numpy as np
import pytest
from envs.catalogue import (
    JOINT,
    PASS,
    SINGLE_SLOT_IDS,
    SMALL,
    edge_instances,
    make,
    random_steps,
    user_rates,
)

from lits_gym import (
    StateFeature,
    Turn,
    make_policy,
    play,
    split_observation,
)
from lits_gym.envs.observe.layout import SHARED, Layout
from lits_gym.runtime.addresses import kind_of

UNIT_MBPS = 10 * SMALL.access_mhz


def plain_excess(env):
    """(2, J): in bit/s/Hz, what the best free unit offers beyond each user's rate, in an LSC and anywhere."""
    instance, (rates, result) = env.instance, user_rates(env)
    noise, is_free = np.ones(instance.access_snr.shape[::2]), np.ones(instance.access_snr.shape[::2])
    for user, cell, subchannel in env.allocation.users:
        noise[:, subchannel] += instance.access_snr[:, user, subchannel]
        is_free[cell, subchannel] = 0
    offers = np.log2(1 + instance.access_snr * (is_free / noise)[:, None]).max(axis=2) * instance.coverage
    spare = (result.cell_capacity_mbps - result.cell_rate_mbps)[
        : instance.first_lsc, None
    ] / instance.access_mhz
    in_lsc, wired = (
        offers[instance.first_lsc :].max(axis=0),
        np.minimum(offers[: instance.first_lsc], spare).max(axis=0),
    )
    return np.array([in_lsc, np.maximum(in_lsc, wired)]) - rates / instance.access_mhz


def test_the_state_kept_move_by_move_is_that_of_its_definition():
    env = make(JOINT, overload="priced").unwrapped
    for observation, *_ in itertools.islice(random_steps(env, 0), 0, None, 3):
        context, (rates, result), excess = (
            split_observation(observation)[0],
            user_rates(env),
            plain_excess(env),
        )
        order = env.state.users
        played = np.isin(
            range(SMALL.users), order[: order.index(env.player)] if env.turn == Turn.USER else []
        )
        for when, who, where, place in itertools.product(range(2), range(2), range(2), range(5)):
            name = (
                f"{('WAITING', 'PLAYED')[when]}_{('UNSERVED', 'SERVED')[who]}_{('LSC', 'ANY')[where]}_{place}"
            )
            beyond = np.maximum(excess[where] - (-2, 0, 2, 4, 8)[place], 0)[
                (played == when) & ((rates > 0) == who)
            ]
            assert context[StateFeature[name]] == pytest.approx(
                beyond.sum() / (10 * SMALL.users), abs=2e-3
            ), name
        spare, per_mbps = result.cell_capacity_mbps - result.cell_rate_mbps, 1 / (SMALL.users * UNIT_MBPS)
        expected = {
            StateFeature.MACRO_RATE: result.cell_rate_mbps[0] * per_mbps,
            StateFeature.LSC_RATE: result.cell_rate_mbps[3:].sum() * per_mbps,
            StateFeature.TSC_OVERLOAD: np.maximum(-spare[1:3], 0).sum() * per_mbps,
            StateFeature.LSC_SPARE: np.clip(spare[3:], 0, 9 * SMALL.access_mhz).sum() * per_mbps,
            StateFeature.LINKS: len(env.allocation.links) / 8,
            StateFeature.BACKHAUL: result.backhaul_mbps / (8 * 10 * SMALL.backhaul_mhz),
        }
        assert context[list(expected)] == pytest.approx(list(expected.values()), abs=1e-5)


def test_the_state_sums_what_each_user_gave_up_at_its_last_turn():
    env, rng, regrets = make(JOINT).unwrapped, np.random.default_rng(0), {}
    env.reset(seed=0)
    while env.is_running:
        shown, order = env.candidates, env.state.users
        played = order[: order.index(env.player)] if env.turn == Turn.USER else []
        for when, (place, cap) in itertools.product(("WAITING", "PLAYED"), enumerate((1, 4, 16))):
            total = sum(min(regrets[user], cap) for user in regrets if (user in played) == (when == "PLAYED"))
            feature = StateFeature[f"{when}_REGRET_{place}"]
            assert shown.context[feature] == pytest.approx(total / (10 * SMALL.users), abs=1e-5)
        action = rng.choice(np.flatnonzero(shown.mask))
        if env.turn == Turn.USER:
            regrets[env.player] = (max(*shown.gain, 0) - shown.gain[action]) / SMALL.access_mhz
        env.step(action)
    assert max(regrets.values()) > 4


def test_the_state_is_of_one_size_on_networks_of_any_size():
    states = []
    for settings in {}, {"users": 1200, "tscs": 100, "lscs": 100, "radius_m": 2000, "satellites": 32}:
        env = gymnasium.make(JOINT, sweeps=1, rounds=0, **settings).unwrapped
        play(env, make_policy("best-response"), 0)
        states.append(env.candidates.context)
    assert np.abs(states[0] - states[1]).max() < 0.25 < states[0][StateFeature.LSC_RATE]


def test_widths_follow_from_the_features():
    wider = Layout("wider", (), {Turn.USER: SHARED.rows[Turn.USER]._replace(columns=tuple(range(37)))})
    assert (wider.row_width, wider.size(2)) == (37, 79)
    assert all(
        feature.meaning
        for features in (SHARED.state, *(rows.columns for rows in SHARED.rows.values()))
        for feature in features
    )


def test_every_game_has_the_types_that_its_packed_row_is_read_by():
    for env_id, instance in itertools.product(SINGLE_SLOT_IDS, edge_instances().values()):
        env = make(env_id, instance=instance).unwrapped
        env.reset(seed=0)
        assert kind_of(env.state.buffers) == env.state.kind
    for backhaul_only in False, True:
        env = make(PASS, backhaul_only=backhaul_only).unwrapped
        assert {kind_of(env.state.buffers) for _ in random_steps(env, 0)} == {env.state.kind}
