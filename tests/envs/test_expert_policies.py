"""The experts, playing through the same actions as a learner, against their solvers."""

import numpy as np
import pytest
from envs.catalogue import (
    ANNEAL_MOVES,
    ASSOCIATION,
    BACKHAUL,
    EXPERTS,
    FORMS,
    JOINT,
    SINGLE_SLOT_IDS,
    SMALL,
    UNRESTRICTED,
    make,
    quick_policy,
)

from lits_gym import Turn, UserFeature, make_policy, play, score, solve, split_observation

NETWORKS = pytest.mark.parametrize(
    ("scenario", "seeds"),
    [(SMALL, range(8)), ("paper", [0]), ("storm", [1])],
    ids=["small", "paper", "storm"],
)


@NETWORKS
@pytest.mark.parametrize("name", [*EXPERTS, "anneal"])
def test_in_association_an_expert_ends_on_its_solvers_allocation(name, scenario, seeds):
    env = make(ASSOCIATION, scenario=scenario, **UNRESTRICTED).unwrapped
    for seed in seeds:
        assert play(env, quick_policy(name), seed)["repaired_users"] == 0
        assert env.allocation == solve(env.instance, name, "association", seed=seed, moves=ANNEAL_MOVES)


@NETWORKS
@pytest.mark.parametrize("name", EXPERTS)
def test_in_backhaul_an_expert_ends_on_its_solvers_allocation(name, scenario, seeds):
    env = make(
        BACKHAUL, scenario=scenario, sweeps=40, shortlist=None, equal_power=name in ("greedy", "random")
    ).unwrapped
    for seed in seeds:
        play(env, make_policy(name), seed)
        assert env.allocation == solve(env.instance, name, "backhaul", seed=seed)


def test_on_paper_the_pair_plays_within_two_percent_of_the_dual_loop():
    env, played, solved = (
        make(JOINT, scenario="paper", sweeps=3, swap_sweeps=3, rounds=1, **UNRESTRICTED).unwrapped,
        [],
        [],
    )
    for seed in range(2):
        played.append(play(env, make_policy("tuasa-smpc"), seed)["objective"])
        solved.append(score(env.instance, solve(env.instance, "tuasa-smpc")).objective)
    assert np.mean(played) == pytest.approx(np.mean(solved), rel=0.02)


@FORMS
@pytest.mark.parametrize("env_id", SINGLE_SLOT_IDS)
def test_best_response_never_loses_nor_overloads_on_a_users_turn(env_id, form):
    env, policy = make(env_id, **form).unwrapped, make_policy("best-response")
    observation, info = env.reset(seed=0)
    policy.reset(env)
    is_over, total = False, 0.0
    while not is_over:
        observation, reward, is_over, _, info = env.step(policy.act(observation, info["action_mask"]))
        assert reward > -1e-6
        assert info["overload_mbps"] < 1e-5
        total += reward
    assert total > 10


def test_local_search_ends_where_no_move_gains_and_leads_best_response():
    env, leads = make(ASSOCIATION, shortlist=None, sweeps=100).unwrapped, []
    for seed in range(8):
        one, two = (play(env, make_policy(name), seed) for name in ("best-response", "local-search"))
        leads.append(two["objective"] / one["objective"])
        answer = env.allocation
        again = make(
            JOINT, instance=env.instance, shortlist=None, start=lambda *_, answer=answer: answer
        ).unwrapped
        again.reset(seed=0)
        while again.turn == Turn.USER:
            assert again.candidates.gain[: again.source.actions].max() < 1e-6
            again.step(split_observation(again.candidates.observation)[1][:, UserFeature.CURRENT].argmax())
    assert np.mean(leads) > 1.01
