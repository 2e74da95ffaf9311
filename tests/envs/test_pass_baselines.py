"""The baselines of `Pass-v2` get their true result."""

from collections import Counter

import numpy as np
import pytest
from envs.catalogue import SMALL

from lits_gym import InputError, Turn, load_scenario, make_policy, play, smpc
from lits_gym.envs.observe.layout import PASS
from lits_gym.envs.tasks import find_task
from lits_gym.experts.smpc import swap_until_stable
from lits_gym.network.backhaul import add_links, new_backhaul
from lits_gym.policies.rematch import REMATCHES

SKY = load_scenario(SMALL, constellation="starlink", satellites=8)


def rematches(name, seed=0, **settings):
    """Yield the environment and its links from before, each time that the policy has installed new ones."""
    env, policy = find_task("pass").make_env(scenario=SKY, **settings), make_policy(name)
    (observation, info), is_over = env.reset(seed=seed), False
    policy.reset(env)
    while not is_over:
        before = env.allocation.links
        assert policy.act(observation, info["action_mask"]) == PASS
        if env.player == 0:
            yield env, before
        observation, _, is_over, _, info = env.step(PASS)


def satellites(links):
    return Counter((link.terminal, link.satellite) for link in links)


def test_fresh_smpc_is_the_solvers_answer_with_no_needless_handover():
    needed = 0
    for env, before in rematches("smpc", min_separation_deg=0):
        assert env.allocation.links == smpc(env.instance).links
        needed += (satellites(env.allocation.links) - satellites(before)).total() if env.world.slot else 0
    assert sum(result.handovers for result in env.results) == needed > 0


def test_warm_smpc_is_stable_in_the_present_slot_and_blind_to_the_handover_time():
    runs = []
    for handover_s in 0, 9:
        runs.append([])
        for env, _ in rematches("smpc-warm", duration_s=60, handover_s=handover_s):
            backhaul = new_backhaul(env.instance)
            add_links(backhaul, env.allocation.links)
            assert swap_until_stable(backhaul).executed == 0
            runs[-1].append(env.allocation.links)
    assert runs[0] == runs[1]


def test_highest_elevation_fills_the_highest_satellites_and_moves_nobody_needlessly():
    needed = 0
    for env, before in rematches("highest-elevation", min_separation_deg=0):
        order = np.argsort(-env.instance.elevation_deg.mean(axis=0))
        use = Counter(link.satellite for link in env.allocation.links)
        assert [use[satellite] for satellite in order[:4]] == [3, 3, 2, 0]
        needed += (use - Counter(link.satellite for link in before)).total() if env.world.slot else 0
    assert sum(result.handovers for result in env.results) == needed > 0


def test_longest_view_moves_only_off_a_setting_satellite_and_to_the_longest_with_room():
    moves = 0
    for env, _ in rematches("longest-view"):
        left_s, now = env.world.time_in_view_s, env.state.backhaul.satellite
        has_room = np.bincount(now[now >= 0], minlength=8) < 3
        for old, new in zip(env.antennas.satellite, now, strict=True):
            if old != new and new >= 0:  # power control may switch a link off
                moves += 1
                assert old < 0 or left_s[old] < 10
                assert left_s[new] >= left_s[has_room].max()
    assert moves > 16
    assert max(result.outage for result in env.results) <= 0.4  # never more than a handover


@pytest.mark.parametrize("name", ["best-response", "smpc-forecast"])
@pytest.mark.parametrize("handover_s", [2, 20])
def test_seeing_the_cost_halves_the_handovers_and_gains_capacity(name, handover_s):
    env = find_task("pass").make_env(scenario=SKY, handover_s=handover_s)
    fresh, aware = (play(env, make_policy(each), 1) for each in ("smpc", name))
    assert 0 < aware["handovers"] < fresh["handovers"] / 2
    assert aware["backhaul_mbps"] > fresh["backhaul_mbps"]


@pytest.mark.parametrize("task", ["pass", "pass-joint"])
def test_every_baseline_plays_and_repeats(task):
    found = find_task(task)
    env = found.make_env(scenario=SKY, duration_s=20)
    for name in found.baselines.expert, *found.baselines.others, "greedy", "random":
        policy = make_policy(name)
        assert play(env, policy, 2)[found.columns.main] == play(env, policy, 2)[found.columns.main] > 0


def test_links_cannot_be_installed_on_a_users_turn():
    env = find_task("pass-joint").make_env(scenario=SKY)
    env.reset(seed=0)
    while env.turn != Turn.USER:
        env.step(0)
    with pytest.raises(InputError, match="antenna's turn"):
        env.install([])


def test_the_papers_scheme_is_smpc_without_users_and_refuses_them():
    env = find_task("pass").make_env(scenario=SKY, duration_s=30)
    paper, plain = (play(env, make_policy(name), 0)["backhaul_mbps"] for name in ("tuasa-smpc", "smpc"))
    assert paper == plain
    with pytest.raises(InputError, match="tuasa-smpc cannot place users"):
        play(find_task("pass-joint").make_env(scenario=SKY), make_policy("tuasa-smpc"), 0)


@pytest.mark.parametrize("name", REMATCHES)
def test_the_pass_baselines_refuse_a_single_slot(name):
    with pytest.raises(InputError, match=f"{name} needs moving satellites"):
        play(find_task("backhaul").make_env(scenario=SMALL), make_policy(name), 0)
