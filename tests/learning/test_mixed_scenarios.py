"""Several scenarios in one run, and ranges of settings."""

import gymnasium
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import DummyVecEnv

import lits_gym
from lits_gym import FitCritic, InputError, Turn, load_scenario
from lits_gym.envs.observe.features import ObjectiveFeature
from lits_gym.envs.tasks import TASKS
from lits_gym.learning.episodes import Episodes, learning_episodes
from lits_gym.learning.run import _longest_episode
from lits_gym.learning.run_folder import read_checkpoint
from lits_gym.learning.settings import Settings
from lits_gym.learning.validation import Validation

NARROW, WIDE = load_scenario("tiny"), load_scenario("tiny", access_bandwidth_mhz=30)
WORST = "worst_ratio_to_best_response"


def rollout_of(scenarios, critic_of, **arguments):
    envs = [gymnasium.make("lits_gym/LITS-v3", scenario=each, **arguments).unwrapped for each in scenarios]
    batch = lits_gym.SB3VecEnv(lits_gym.NativeVectorEnv(envs))
    network = {"critics": 2, "initial_weights": "zero"}
    model = MaskablePPO(lits_gym.ScoringPolicy, batch, n_steps=128, n_epochs=1, policy_kwargs=network, seed=0)
    model.train = lambda: None  # which would flatten the rollout
    return model.learn(1, callback=FitCritic(critic_of=critic_of))


def test_each_scenario_has_its_own_critic_and_its_advantages_count_alike():
    model = rollout_of([NARROW, WIDE] * 2, [0, 1] * 2)
    rollout = model.rollout_buffer
    for index in 0, 1:
        is_user = rollout.observations[:, index::2, Turn.USER] > 0
        for turns in is_user, ~is_user:
            advantages = rollout.advantages[:, index::2][turns]
            assert (advantages.mean(), advantages.std()) == pytest.approx((0, 1), abs=1e-4)
    other = rollout_of([NARROW, NARROW] * 2, [0, 1] * 2).policy.critic
    assert np.allclose(other.weights_of(0), model.policy.critic.weights_of(0), atol=1e-4)
    assert not np.allclose(other.weights_of(1), model.policy.critic.weights_of(1), atol=1e-4)


@pytest.mark.parametrize(
    ("name", "ranges", "top_unit_mbps"),
    [
        # 10 bit/s/Hz over a subchannel of 100 MHz for each of 6 antennas, or of 10 MHz for each of 12 users
        ("Backhaul", {"backhaul_bandwidth_mhz": (20, 200), "lscs": (1, 3), "max_links": (1, 2)}, 6000),
        ("Association", {"access_bandwidth_mhz": (2, 20), "users": (6, 12)}, 1200),
    ],
)
def test_under_ranges_the_critics_returns_keep_one_ratio_to_its_state(name, ranges, top_unit_mbps):
    scenario = load_scenario("tiny", access_subchannels=2, backhaul_subchannels=2, **ranges)
    arguments = {"scenario": scenario, "sweeps": 2} | ({} if name == "Backhaul" else {"multipliers": 0.0})
    batch = lits_gym.SB3VecEnv(gymnasium.make_vec(f"lits_gym/{name}-v2", 4, **arguments))
    model = MaskablePPO(lits_gym.ScoringPolicy, batch, n_steps=64, gamma=1.0, gae_lambda=1.0, seed=0)
    model.train = lambda: None
    rollout = model.learn(1, callback=FitCritic()).rollout_buffer
    objective, within = rollout.observations[..., ObjectiveFeature.OBJECTIVE], rollout.episode_starts[1:] == 0
    paid = -np.diff(rollout.returns, axis=0)[within]
    assert np.count_nonzero(~within) >= 8
    assert np.abs(paid).max() > 10
    assert paid == pytest.approx(top_unit_mbps * np.diff(objective, axis=0)[within], abs=0.05)


@pytest.mark.parametrize("critic_of", [[0], [0, 2]])
def test_critics_that_do_not_fit_are_refused(critic_of):
    with pytest.raises(InputError, match="one of the policy's 2 critics for each of the 2"):
        rollout_of([NARROW, WIDE], critic_of)


def test_the_checkpoint_that_is_kept_is_the_best_on_its_worst_scenario(tmp_path, monkeypatch):
    point, worst, measured = Validation.point, [1.0, 0.7, 0.9, *[0.8] * 9], {}

    def with_a_known_worst(validation):
        measured[validation] = point(validation)
        return measured[validation] | {WORST: worst[len(measured) - 1], "agent": len(measured)}

    monkeypatch.setattr(Validation, "point", with_a_known_worst)
    settings = {"steps": 250, "validation_episodes": 2, "episodes": 0, "workers": 1}
    ppo = {"episodes": 2, "minibatches": 2}
    lits_gym.train(scenario=[NARROW, WIDE], task="association", out=tmp_path, ppo=ppo, **settings)
    curve = read_checkpoint(tmp_path).curve
    assert len(curve) > 3
    assert lits_gym.load_agent(tmp_path).origin["steps"] == curve[2]["steps"]
    assert all(each[WORST] <= each["agent"] / each["best-response"] + 1e-9 for each in measured.values())


def test_a_rollout_has_room_for_the_longest_episode_of_a_range():
    env = gymnasium.make("lits_gym/Association-v2", scenario="tiny", users=(2, 40), sweeps=1).unwrapped
    assert _longest_episode([env]) == 40
    assert env.source.scenario.ranges


def test_a_critic_without_the_state_is_warned_of():
    with pytest.warns(lits_gym.InputWarning, match="critic_state"):
        rollout_of([NARROW, WIDE], [0, 1], critic_state=False)


@pytest.mark.parametrize(
    ("task", "bands_mhz", "critic_of"),
    [
        ("joint", [60] * 5 + [30] * 2 + [15] * 2 + [60] * 4, [0, 0, 0, 0, 1, 2, 2, 3, 3, 4, 4, 4, 4]),
        ("association", [60] * 8, [0] * 4 + [1] * 4),
    ],
)
def test_further_environments_join_the_task_with_critics_of_their_own(task, bands_mhz, critic_of, tmp_path):
    def learn(run):
        batch = run.make_env(lambda envs: DummyVecEnv([lambda env=env: env for env in envs]))
        seen.extend(each.source.scenario.backhaul_bandwidth_mhz for each in batch.envs)
        seen.append(run.critic_of)

    seen, ppo = [], {"episodes": 4, "separate_critics": True}
    narrowband = {"narrowband_share": 0.5, "narrowband_factor": 0.25, "other_objectives": ["qos:4"]}
    with pytest.raises(InputError, match="nothing was trained"):
        lits_gym.train(learn, task=task, scenario=NARROW, out=tmp_path, workers=1, ppo=ppo, **narrowband)
    assert seen == [*bands_mhz, critic_of]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("whole", "narrow"), [((80, 400), "10.0..50.0"), (4, "1.0")])
def test_the_narrow_band_keeps_a_range_and_stays_plausible(whole, narrow):
    episodes = Episodes(TASKS["joint"], (load_scenario("tiny", backhaul_bandwidth_mhz=whole),), {})
    assert repr(episodes.narrowband(0.125).scenarios[0].backhaul_bandwidth_mhz) == narrow


@pytest.mark.parametrize("preset", ["paper", "storm", "deployed", "metro"])
def test_the_episodes_with_few_links_have_a_unit_for_about_every_second_terminal(preset):
    own = learning_episodes(Settings(), [lits_gym.load_scenario(preset)])
    (whole,), (few,) = own.scenarios, own.few_links().scenarios
    assert 0.4 <= few.satellites * few.backhaul_subchannels / few.lscs <= 0.7
    assert few.backhaul_mhz == pytest.approx(whole.backhaul_mhz)


def test_they_are_left_out_where_the_users_arguments_need_the_usual_sizes():
    def start(instance, rng):
        return lits_gym.Allocation(links=(lits_gym.Link(0, 1, 1, 0.1),))

    for arguments in {"start": start}, {"shortlist": None}:
        assert learning_episodes(Settings(env=arguments), [NARROW]).few_links() is None


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"other_objectives": ["qoss"]}, "unknown objective"),
        ({"other_objectives": ["mine.py:fair"]}, "takes named ones"),
        ({"other_objectives": ["qos:4"], "task": "traffic"}, "takes no objective"),
    ],
)
def test_another_objective_is_checked_before_the_run_starts(settings, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        lits_gym.train(scenario=NARROW, out=tmp_path / "run", **settings)
    assert not (tmp_path / "run").exists()
