"""The graph of the raw network, against the instance and the allocation that it shows."""

import gymnasium
import numpy as np
import pytest
from envs.catalogue import (
    BRIEF,
    ENV_IDS,
    JOINT,
    SMALL,
)
from gymnasium.utils.env_checker import check_env

from lits_gym import GraphObservation, Turn, generate, score
from lits_gym.envs.observe.features import PairFeature
from lits_gym.network.estimate import estimate_of


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_every_graph_fits_its_space(env_id):
    env = GraphObservation(gymnasium.make(env_id, scenario="tiny", **BRIEF[env_id]))
    (graph, info), is_over = env.reset(seed=0), False
    env.action_space.seed(0)
    while not is_over:
        graph, _, is_over, _, info = env.step(env.action_space.sample(info["action_mask"]))
        assert graph in env.observation_space
        assert np.array_equal(graph["action_mask"], info["action_mask"])


@pytest.mark.filterwarnings("ignore::UserWarning")  # that it is a wrapper, and its arrays are not flat
def test_gymnasiums_checker_passes():
    env = GraphObservation(gymnasium.make(JOINT, scenario="tiny"))
    check_env(env, skip_render_check=True)
    assert isinstance(gymnasium.make(env.spec), GraphObservation)


def test_the_edges_carry_the_instances_channels():
    graph, instance = (
        GraphObservation(gymnasium.make(JOINT, scenario=SMALL)).reset(seed=4)[0],
        generate(SMALL, 4),
    )
    user, cell = graph["access_index"]
    terminal, satellite = graph["backhaul_index"]
    aimed, other = graph["pattern_index"]
    for name, ratio in {
        "access_snr_db": instance.access_snr[cell, user],
        "backhaul_snr_db": instance.backhaul_snr_per_w[terminal, satellite],
        "pattern_gain_dbi": instance.antenna_gain[:, aimed, other].T,
    }.items():
        assert 10 ** (graph[name] / 10) == pytest.approx(ratio, rel=1e-4, abs=1e-9)
    assert np.array_equal(graph["access_covers"], instance.coverage[cell, user])
    assert graph["feed_index"].T.tolist() == [[each, instance.first_lsc + each] for each in range(4)]


@pytest.mark.parametrize("shortlist", [12, None])
def test_an_action_takes_its_candidates_edge_and_subchannel(shortlist):
    env = GraphObservation(gymnasium.make(JOINT, scenario=SMALL, shortlist=shortlist, rounds=1))
    graph, rng, taken = env.reset(seed=0)[0], np.random.default_rng(0), set()
    while True:
        action, turn = rng.choice(np.flatnonzero(graph["action_mask"])), env.unwrapped.turn
        edge, subchannel = graph["candidates"][action]
        graph, _, is_over, _, _ = env.step(action)
        if is_over:
            break
        if edge >= 0 and turn == Turn.USER:
            assert graph["access_held"][edge, subchannel] == 1
        elif edge >= 0 and (
            power_w := graph["backhaul_power_w"][edge, subchannel]
        ):  # 0 if it is switched off
            links = [link for link in env.unwrapped.allocation.links if link.subchannel == subchannel]
            assert (*graph["backhaul_index"][:, edge], subchannel, pytest.approx(power_w)) in links
        taken |= {turn} if edge >= 0 else set()
    result = score(env.unwrapped.instance, env.unwrapped.allocation)
    assert taken == {Turn.USER, Turn.JOINT_ANTENNA}
    assert graph["cell"][:, 2] == pytest.approx(result.cell_rate_mbps, rel=1e-5)
    assert graph["terminal"][:, 1] == pytest.approx(result.terminal_mbps, rel=1e-5)


def graphs_at_random(env, seed):
    graph, rng, is_over = env.reset(seed=seed)[0], np.random.default_rng(0), False
    yield graph
    while not is_over:
        graph, _, is_over, _, _ = env.step(rng.choice(np.flatnonzero(graph["action_mask"])))
        yield graph


@pytest.mark.parametrize("shortlist", [12, None])
def test_the_graph_marks_the_moves_of_two_users(shortlist):
    env, marked = GraphObservation(gymnasium.make(JOINT, scenario=SMALL, shortlist=shortlist, rounds=1)), 0
    for graph in graphs_at_random(env, 0):
        features = env.unwrapped.candidates.rows[:, PairFeature.TWO_USERS]
        assert np.array_equal(graph["two_users"], features * (env.unwrapped.turn == Turn.USER))
        marked += graph["two_users"].sum()
    assert marked


def test_under_channel_error_every_graph_is_the_estimates_own():
    arguments = {"rounds": 1, "shortlist": None}
    noisy = gymnasium.make(JOINT, scenario=SMALL, channel_error_db=5, **arguments)
    exact = gymnasium.make(JOINT, instance=estimate_of(generate(SMALL, 2), 5, 2), **arguments)
    for seen, expected in zip(
        *(graphs_at_random(GraphObservation(each), 2) for each in (noisy, exact)), strict=True
    ):
        assert [name for name in seen if not np.allclose(seen[name], expected[name])] == []
