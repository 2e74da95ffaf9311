"""Gymnasium's vector wrappers under `SB3VecEnv`, against a batch without them."""

import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from envs.catalogue import ASSOCIATION, STRICT
from gymnasium import spaces
from gymnasium.vector import VectorObservationWrapper, VectorWrapper
from gymnasium.wrappers import vector

from lits_gym import InputError, NativeVectorEnv, SB3VecEnv, make_policy, play, train
from lits_gym.envs.core.seeds import validation_seed

# Gymnasium overflows as it checks the bounds of a Box of float64.
pytestmark = pytest.mark.filterwarnings(*STRICT.args, "ignore:overflow encountered in cast")


def batch(**arguments):
    """Its episodes end at different steps."""
    envs = [gymnasium.make(ASSOCIATION, scenario="tiny", users=each, sweeps=1).unwrapped for each in (3, 5)]
    return NativeVectorEnv(envs, **arguments)


def side_by_side(wrapped, steps=16):
    """The results of each step, without the wrappers and with them."""
    both = SB3VecEnv(batch()), SB3VecEnv(wrapped)
    for envs in both:
        envs.seed(0), envs.reset()
    for _ in range(steps):
        yield [envs.step(np.ones(2, int)) for envs in both]


def first_ten(envs):
    space = spaces.Box(-5, 5, (10,))
    return vector.TransformObservation(envs, lambda seen: seen[:, :10], single_observation_space=space)


def rescaled(envs):
    return vector.RescaleObservation(envs, np.float32(0), np.float32(1))


@pytest.mark.parametrize(
    ("wrap", "function"),
    [
        (lambda envs: vector.TransformObservation(envs, lambda seen: seen / 2), lambda seen: seen / 2),
        (rescaled, lambda seen: (seen + 5) / 10),
        (lambda envs: vector.DtypeObservation(envs, np.float64), lambda seen: seen.astype(float)),
        (vector.FlattenObservation, lambda seen: seen),
        (
            lambda envs: vector.ReshapeObservation(
                vector.ClipReward(rescaled(first_ten(envs)), 0, 1), (2, 5)
            ),
            lambda seen: (seen[:10].reshape(2, 5) + 5) / 10,
        ),
    ],
    ids=["transform", "rescale", "dtype", "flatten", "several"],
)
def test_every_observation_goes_through_the_wrappers_once_and_so_do_the_last(wrap, function):
    ends = 0
    for (raw, _, dones, infos), (seen, _, own_dones, own_infos) in side_by_side(wrap(batch())):
        assert np.array_equal(dones, own_dones)
        pairs = [*zip(raw, seen, strict=True)]
        pairs += [
            [each[index]["terminal_observation"] for each in (infos, own_infos)]
            for index in dones.nonzero()[0]
        ]
        for plain, wrapped in pairs:
            np.testing.assert_allclose(wrapped, function(plain), atol=1e-6, strict=True)
        ends += dones.sum()
    assert ends == 5 + 3


def test_the_last_observations_are_normalised_like_the_others_and_leave_the_statistics_alone():
    wrapped = vector.NormalizeObservation(batch())
    for (_, _, dones, infos), (*_, own_infos) in side_by_side(wrapped):
        for index in dones.nonzero()[0]:
            moments = wrapped.obs_rms
            expected = (infos[index]["terminal_observation"] - moments.mean) / np.sqrt(moments.var + 1e-8)
            np.testing.assert_allclose(own_infos[index]["terminal_observation"], expected, rtol=1e-5)
    assert wrapped.obs_rms.count == pytest.approx(2 * (1 + 16), abs=1e-3)


def test_a_wrapper_may_keep_a_state_and_give_a_dictionary():
    class Numbered(VectorObservationWrapper):
        def __init__(self, envs):
            super().__init__(envs)
            self.calls = []
            self.single_observation_space = spaces.Dict(
                call=spaces.Discrete(99), raw=envs.single_observation_space
            )
            self.observation_space = gymnasium.vector.utils.batch_space(self.single_observation_space, 2)

        def observations(self, observations):
            self.calls.append(None)
            return {"call": np.full(2, len(self.calls)), "raw": observations}

    results = list(side_by_side(Numbered(batch()), 5))
    assert [own[0]["call"][0] for _, own in results] == [2, 3, 4, 5, 6]
    plain, own = (each[3][1]["terminal_observation"] for each in results[-1])
    assert np.array_equal(own["raw"], plain)


def test_episode_statistics_and_reward_wrappers_miss_no_step():
    halved = vector.TransformReward(vector.NormalizeObservation(batch()), lambda rewards: rewards / 2)
    wrapped, totals, lengths = vector.NormalizeReward(vector.RecordEpisodeStatistics(halved)), np.zeros(2), []
    for (_, rewards, dones, _), (*_, infos) in side_by_side(wrapped):
        totals += rewards / 2
        assert ["episode" in each for each in infos] == dones.tolist()
        for index in dones.nonzero()[0]:
            assert infos[index]["episode"]["r"] == pytest.approx(totals[index], rel=1e-5)
            totals[index] = 0
            lengths.append(infos[index]["episode"]["l"])
    assert sorted(lengths) == [3] * 5 + [5] * 3
    assert wrapped.return_rms.count == pytest.approx(2 * 16, abs=1e-3)


def test_a_wrapper_with_its_own_step_works_unless_the_last_observations_would_miss_its_change():
    class Paid(VectorWrapper):
        def step(self, actions):
            observations, rewards, *rest = self.env.step(actions)
            return observations, rewards + 1, *rest

    class Halved(Paid):
        def reset(self, **start):
            observations, info = self.env.reset(**start)
            return observations / 2, info

    for plain, own in side_by_side(Paid(vector.NormalizeObservation(batch()))):
        assert own[1] == pytest.approx(plain[1] + 1)
    for wrap, cause in (Halved, "Halved changes the observations"), (vector.DictInfoToList, "leave out"):
        with pytest.raises(InputError, match=cause):
            SB3VecEnv(wrap(batch())).reset()
    assert SB3VecEnv(Halved(batch(autoreset_mode="SameStep"))).reset()[0, 0] == 0.5


def test_a_copy_of_the_training_script_learns_under_them_and_its_model_plays_as_it_was_validated(tmp_path):
    script = (Path(__file__).parents[2] / "train/ppo.py").read_text(encoding="utf-8")
    wrapped = """        vector = gymnasium.wrappers.vector
        envs = vector.DtypeObservation(vector.NormalizeObservation(envs), np.float64)
        return lits_gym.SB3VecEnv(vector.RecordEpisodeStatistics(vector.ClipReward(envs, -20, 20)))"""
    (copy := tmp_path / "mine.py").write_text(
        script.replace("        return lits_gym.SB3VecEnv(envs)", wrapped), encoding="utf-8"
    )
    brief = {
        "steps": 300,
        "episodes": 0,
        "validation_episodes": 2,
        "workers": 1,
        "ppo": {"episodes": 4, "minibatches": 2},
    }
    learn = runpy.run_path(str(copy))["learn"]
    run = train(learn, task="association", scenario="tiny", out=tmp_path / "run", **brief)
    assert not (tmp_path / "run/agent").exists()  # which would play without the wrappers
    env, policy = gymnasium.make(ASSOCIATION, scenario="tiny"), make_policy(f"sb3:{tmp_path / 'run'}")
    objectives = [play(env, policy, validation_seed(index))["objective"] for index in range(2)]
    assert np.mean(objectives) == pytest.approx(run.validation_score) != 0
