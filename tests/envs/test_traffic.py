"""`Traffic-v0`: its rewards, what a player sees, and its baselines."""

import json

import gymnasium
import numpy as np
import pytest
from envs.catalogue import PASS, SMALL, STRICT, TRAFFIC, make, random_steps

import lits_gym
from lits_gym import (
    InputError,
    InputWarning,
    TrafficFeature,
    TrafficStateFeature,
    make_policy,
    play,
    split_observation,
)
from lits_gym.cli import main
from lits_gym.drawing.picture import Picture
from lits_gym.envs.observe.layout import DROP
from lits_gym.policies.layouts import all_layouts, layout_fitting

pytestmark = STRICT
BASELINES = ("smpc", "longest-view", "max-weight", "best-response", "headroom")


def test_offered_is_sent_plus_lost_plus_backlog_in_every_slot_and_the_rewards_are_the_cost():
    env = make(TRAFFIC, duration_s=55).unwrapped
    steps = list(random_steps(env, 0))
    queues, info = env.queues, steps[-1][-1]
    assert queues.offered_mbit.shape == (11, SMALL.lscs)
    left = queues.sent_mbit.cumsum(axis=0) + queues.lost_mbit.cumsum(axis=0) + queues.held_mbit
    assert queues.offered_mbit.cumsum(axis=0) == pytest.approx(left)
    assert queues.held_mbit.max() == env.buffer_mbit
    assert np.all(queues.sent_mbit.sum(axis=1) <= [5 * each.backhaul_mbps + 1e-9 for each in env.results])
    cost_mbit = queues.lost_mbit.sum() + 0.05 * 5 * queues.held_mbit.sum()
    assert -sum(step[1] for step in steps) == pytest.approx(cost_mbit) == 55 * info["cost_mbps"]
    assert 0 < info["loss"] < 1
    assert all(step[-1].keys() == info.keys() for step in steps)


def test_a_terminal_that_always_has_traffic_sends_what_its_links_carry():
    info = play(make(TRAFFIC, offered_mbps=1e5), make_policy("smpc"), 0)
    assert info["throughput_mbps"] == pytest.approx(info["backhaul_mbps"])
    backhaul = play(make(PASS, backhaul_only=True), make_policy("smpc"), 0)["backhaul_mbps"]
    assert info["backhaul_mbps"] == backhaul


@pytest.mark.parametrize("name", [*BASELINES, "ppo"])
def test_no_traffic_no_buffer_and_no_satellite(name):
    cases = (
        {"offered_mbps": 0},
        {"buffer_mbit": 0},
        {"satellites": 0, "buffer_mbit": 10},
        {"min_elevation_deg": 89.9},
    )
    idle, unbuffered, *blind = (play(make(TRAFFIC, **each), make_policy(name), 0) for each in cases)
    assert idle["cost_mbps"] == idle["loss"] == idle["delay_s"] == idle["throughput_mbps"] == 0
    assert unbuffered["backlog_mbit"] == 0
    assert 0.003 < unbuffered["delay_s"] < 0.01  # the trip alone
    assert unbuffered["loss"] == pytest.approx(1 - unbuffered["throughput_mbps"] / unbuffered["offered_mbps"])
    for info in blind:
        assert info["throughput_mbps"] == 0
        assert info["loss"] == pytest.approx(1 - info["backlog_mbit"] / (15 * info["offered_mbps"]))


def test_an_episode_that_is_cut_short_of_its_first_slot_has_no_good_metric():
    with pytest.warns(InputWarning, match="before its first slot ended"):
        info = play(make(TRAFFIC, max_episode_steps=2), make_policy("smpc"), 0)
    assert np.isnan([info[key] for key in ("cost_mbps", "loss", "delay_s", "outage")]).all()


def test_the_traffic_does_not_depend_on_the_actions():
    envs = [make(TRAFFIC).unwrapped for _ in range(3)]
    for env, name, seed in zip(envs, ("smpc", "headroom", "smpc"), (0, 0, 1), strict=True):
        play(env, make_policy(name), seed)
    first, second, other = (env.queues.offered_mbit for env in envs)
    assert np.array_equal(first, second)
    assert not np.array_equal(first, other)


def test_a_player_never_sees_the_future(tmp_path):
    seen = []
    for later_mbps in 0, 900:
        (path := tmp_path / "load.csv").write_text(f"time,mbps\n0,100\n10,{later_mbps}\n20,0\n")
        env = make(TRAFFIC, traffic=path, duration_s=30).unwrapped
        seen.append([(env.world.slot, step[0]) for step in random_steps(env, 0)])
    for (slot, first), (_, second) in zip(*seen, strict=False):
        if slot > 2:
            break
        assert np.array_equal(first, second)
    assert slot == 4
    assert not np.array_equal(first, second)


def plain_window(env, link_mbps):
    """The loss and the weighted backlog in Mbit, if the last slot's arrivals went on."""
    backlog, lost, held = env.queues.backlog_mbit, 0.0, 0.0
    for _ in range(env.timing.window_slots):
        waiting = backlog + env.queues.offered_mbit[-1] - 5 * link_mbps.reshape(SMALL.lscs, -1).sum(axis=1)
        backlog = waiting.clip(0, env.buffer_mbit)
        lost, held = lost + (waiting - env.buffer_mbit).clip(min=0).sum(), held + backlog.sum()
    return np.array([lost, 0.05 * 5 * held])


def test_a_player_sees_the_queues_and_what_a_swap_does_to_the_coming_period():
    env, rng, checked = make(TRAFFIC, duration_s=90, shortlist=None).unwrapped, np.random.default_rng(0), 0
    observation, _ = env.reset(seed=0)
    while env.is_running:
        (context, rows), shown, backhaul = split_observation(observation), env.candidates, env.state.backhaul
        action = DROP if shown.mask[DROP] and rng.random() < 0.3 else rng.choice(np.flatnonzero(shown.mask))
        before = plain_window(env, backhaul.link_mbps) if env.results else None
        fill = env.queues.backlog_mbit / env.buffer_mbit
        assert rows[action, TrafficFeature.OWN_BACKLOG] == pytest.approx(fill[env.player // 2])
        assert context[TrafficStateFeature.FILL] == pytest.approx(fill.mean())
        observation, reward, _, _, _ = env.step(action)
        if before is not None and env.state.backhaul is backhaul:
            change = plain_window(env, backhaul.link_mbps) - before
            assert reward == pytest.approx(-change.sum(), abs=1e-6)
            if action == DROP:  # which sets no power, so its estimate is exact
                assert shown.gain[action] == pytest.approx(reward, abs=1e-6)
                window_s, unit_mbps = 5 * env.timing.window_slots, 10 * env.state.backhaul.width_mhz
                expected = (change / window_s / unit_mbps).clip(-5, 5)
                assert rows[action, [TrafficFeature.LOSS, TrafficFeature.BACKLOG]] == pytest.approx(
                    expected, abs=1e-5
                )
                checked += abs(reward) > 1
    assert checked > 5


def test_the_rules_that_see_the_queues_lose_far_less_than_smpc_and_the_agent_keeps_up():
    env = gymnasium.make(TRAFFIC, duration_s=120).unwrapped
    loss = {name: play(env, make_policy(name), 0)["loss"] for name in (*BASELINES, "ppo")}
    assert max(loss[name] for name in ("max-weight", "best-response", "headroom", "ppo")) < 0.7 * loss["smpc"]


def test_an_observations_size_tells_its_layout():
    for layout in all_layouts().values():
        assert all(layout_fitting(layout.size(actions)) is layout for actions in range(1, 100))


def test_the_picture_shows_the_queues():
    env = make(TRAFFIC, offered_mbps=500).unwrapped
    play(env, make_policy("smpc"), 0)
    scene = env.scene()
    assert np.array_equal(scene.buffers.backlog_mbit, env.queues.backlog_mbit)
    empty = scene._replace(buffers=scene.buffers._replace(backlog_mbit=np.zeros(SMALL.lscs)))
    assert not np.array_equal(Picture().frame([scene]), Picture().frame([empty]))


def test_compare_reports_loss_and_delay(capsys):
    flags = [
        "--task",
        "traffic",
        "--set",
        "lscs=3",
        "duration_s=30",
        "--episodes",
        "2",
        "--workers",
        "1",
        "--json",
    ]
    assert main(["compare", "--policies", "ppo", "smpc", "max-weight", *flags]) == 0
    rows = json.loads(capsys.readouterr().out)["tables"][0]["rows"]
    env = gymnasium.make(TRAFFIC, lscs=3, duration_s=30)
    infos = [play(env, make_policy("smpc"), seed) for seed in range(2)]
    for key in "loss", "delay_s", "delay_95th_percentile_s", "throughput_mbps", "jain_index", "handovers":
        assert rows[1][key] == pytest.approx(np.mean([info[key] for info in infos]))


def test_training_keeps_the_agent_of_least_cost_and_gives_it_a_scorer_of_its_own(tmp_path):
    small = {"lscs": 4, "backhaul_subchannels": 1, "satellites": 4, "duration_s": 30}
    quick = {"ppo": {"episodes": 2, "minibatches": 2}}
    lits_gym.train(
        task="traffic",
        set=small,
        steps=200,
        episodes=1,
        validation_episodes=1,
        workers=1,
        out=tmp_path,
        **quick,
    )
    checkpoint = json.loads((tmp_path / "checkpoints/latest.json").read_text())
    assert checkpoint["best"] == min(row["agent"] for row in checkpoint["curve"][1:])
    assert list(checkpoint["agent"]["scorers"]) == ["traffic_antenna"]
    with pytest.raises(InputError, match="has learned only these turns: traffic_antenna"):
        play(make(PASS, backhaul_only=True), lits_gym.load_agent(tmp_path), 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"buffer_mbit": -1}, "buffer_mbit"),
        ({"offered_mbps": "much"}, "offered_mbps"),
        ({"traffic": 3}, "CSV file"),
        ({"traffic": "absent.csv"}, "absent.csv"),
        ({"traffic": "a.csv", "offered_mbps": 3}, "not both"),
        ({"user_sweeps": 1}, "unknown TrafficEnv argument 'user_sweeps'"),
        ({"bufer_mbit": 1}, "did you mean 'buffer_mbit'"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make(TRAFFIC, **arguments)


def test_a_short_file_is_warned_of_and_a_rule_for_queues_refuses_a_pass(tmp_path):
    (path := tmp_path / "load.csv").write_text("time,mbps\n0,100\n10,50\n")
    with pytest.warns(InputWarning, match="covers only 20 s"):
        gymnasium.make(TRAFFIC, traffic=path)
    with pytest.raises(InputError, match="needs queues"):
        play(make(PASS, backhaul_only=True), make_policy("max-weight"), 0)


def test_local_search_takes_the_swap_with_most_promise():
    env, policy, moves = make(TRAFFIC, shortlist=None).unwrapped, make_policy("local-search"), 0
    observation, info = env.reset(seed=0)
    policy.reset(env)
    while env.is_running:
        rows, action = env.candidates.rows, policy.act(observation, info["action_mask"])
        promise = rows[:, TrafficFeature.PROMISE]
        assert promise[action] == pytest.approx(promise.max(), abs=1e-3)
        observation, *_, info = env.step(action)
        moves += action > 0
    assert moves
