"""The native vector environment against Gymnasium's `SyncVectorEnv`, and its Stable-Baselines3 form."""

import collections
import copy
import pickle

import gymnasium
import numpy as np
import pytest
from envs.catalogue import (
    ASSOCIATION,
    BACKHAUL,
    BRIEF,
    ENV_IDS,
    JOINT,
    PASS,
    SMALL,
    STRICT,
    TRAFFIC,
    make,
)
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from lits_gym import InputError, NativeVectorEnv, SB3VecEnv, generate, load_scenario
from lits_gym.envs.core.env import MatchingEnv
from lits_gym.envs.core.seeds import training_seed

pytestmark = STRICT
SCENARIOS = [SMALL, load_scenario(SMALL, users=9, lscs=2), load_scenario("tiny")]


def pair(env_id, mode, threads, **arguments):
    settings = BRIEF[env_id] | arguments
    native = gymnasium.make_vec(
        env_id, 4, scenario=SCENARIOS, autoreset_mode=mode, threads=threads, **settings
    )
    makers = [
        lambda each=each: gymnasium.make(env_id, scenario=each, **settings) for each in [*SCENARIOS, SMALL]
    ]
    return native, SyncVectorEnv(makers, autoreset_mode=mode)


def as_bytes(value):
    array = np.asarray(value)
    return array.dtype, array.shape, array.tobytes()


def assert_same(first, second):
    if isinstance(first, dict):
        assert first.keys() == second.keys()
        first, second = list(first.values()), [second[key] for key in first]
    if isinstance(first, tuple | list) or getattr(first, "dtype", None) == "O":
        for mine, theirs in zip(first, second, strict=True):
            assert_same(mine, theirs)
    elif as_bytes(first) != as_bytes(second):  # which is ten times quicker
        np.testing.assert_array_equal(first, second, strict=True)


def run_side_by_side(native, plain, steps):
    rng, ends = np.random.default_rng(0), 0
    assert_same(native.reset(seed=3), plain.reset(seed=3))
    for _ in range(steps):
        masks = native.action_masks()
        assert_same(masks, np.array(plain.call("action_masks")))
        actions = ((masks | (rng.random(masks.shape) < 0.05)) * (1 + rng.random(masks.shape))).argmax(axis=1)
        assert_same(result := native.step(actions), plain.step(actions))
        ends += (is_over := result[2] | result[3]).sum()
        if native.metadata["autoreset_mode"] == AutoresetMode.DISABLED and is_over.any():
            assert_same(*(envs.reset(options={"reset_mask": is_over}) for envs in (native, plain)))
    assert ends >= 2
    native.close()


@pytest.mark.parametrize(("mode", "threads"), [*zip(AutoresetMode, (1, 2, 3), strict=True)])
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_it_equals_single_environments_step_for_step(env_id, mode, threads):
    native, plain = pair(env_id, mode, threads)
    assert isinstance(native, NativeVectorEnv)
    run_side_by_side(native, plain, 200)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "arguments",
    [
        {"multipliers": "dual"},
        {"max_episode_steps": 17},
        {"objective": lambda rates: np.log1p(rates.user_mbps).sum()},
        {"objective": "proportional-fair", "channel_error_db": 3},
    ],
    ids=["dual", "time limit", "own objective", "utility and channel error"],
)
def test_it_does_so_where_python_has_a_part(arguments, mode):
    run_side_by_side(*pair(JOINT, mode, 2, **arguments), 100)


def test_many_sub_environments_give_the_same_on_any_number_of_threads():
    runs = []
    for threads in 1, 2, 7:
        envs = gymnasium.make_vec(JOINT, 40, scenario=SMALL, threads=threads)
        envs.reset(seed=list(range(40)))
        runs.append([envs.step(np.arange(40) * step % 12) for step in range(260)])
    assert_same(runs[0], runs[1])
    assert_same(runs[0], runs[2])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda envs: pickle.loads(pickle.dumps(envs))])
def test_a_copy_carries_on_alike_and_apart(clone):
    envs, actions = gymnasium.make_vec(JOINT, 3, scenario=SMALL, threads=2), np.full(3, 3)
    envs.reset(seed=0)
    twin = clone(envs)
    assert_same([envs.step(actions) for _ in range(9)], [twin.step(actions) for _ in range(9)])


def test_sub_environments_may_differ_in_task_and_be_reset_by_hand():
    envs, single = (
        NativeVectorEnv([make(each).unwrapped for each in (BACKHAUL, ASSOCIATION)]),
        make(ASSOCIATION),
    )
    envs.reset(seed=0)
    envs.envs[1].reset(seed=9)
    single.reset(seed=9)
    assert np.array_equal(envs.step([0, 1])[0][1], single.step(1)[0])


def test_gymnasiums_vector_wrappers_work():
    envs = gymnasium.wrappers.vector.RecordEpisodeStatistics(
        gymnasium.make_vec(ASSOCIATION, 2, scenario="tiny")
    )
    first, info = envs.reset(seed=0)[1]["lagrangian"], {}
    while "episode" not in info:
        info = envs.step(envs.unwrapped.action_masks()[:, 1].astype(int))[4]
    ended = info["_episode"]
    assert info["episode"]["r"][ended] == pytest.approx((info["lagrangian"] - first)[ended])


def test_mistakes_are_named():
    envs = gymnasium.make_vec(JOINT, 2, scenario="tiny", autoreset_mode="Disabled", max_episode_steps=1)
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step([0, 0])
    envs.reset()
    for actions in [0], [0, 12], [-1, 0], [0.5, 0]:
        with pytest.raises(InputError, match="action"):
            envs.step(actions)
    envs.step([0, 0])
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step([0, 0])
    for make_it, cause in (
        (lambda: envs.reset(seed=[1]), "1 seeds for 2"),
        (lambda: envs.reset(options={"reset_mask": [1, 0]}), "2 booleans"),
        (lambda: gymnasium.make_vec(JOINT, 2, autoreset_mode="samestep"), "did you mean 'SameStep'"),
        (lambda: gymnasium.make_vec(JOINT, 2, scenario=SCENARIOS), "lists 3 for 2"),
        (
            lambda: gymnasium.make_vec(JOINT, 2, scenario=["tiny", "paper"], shortlist=None),
            "same shortlist",
        ),
        (lambda: NativeVectorEnv([make(JOINT)]), "unwrapped"),
        (lambda: NativeVectorEnv([make(JOINT).unwrapped, make(TRAFFIC).unwrapped]), "share no batch"),
        (lambda: NativeVectorEnv([make(JOINT).unwrapped] * 2), "twice"),
    ):
        with pytest.raises(InputError, match=cause):
            make_it()


@pytest.mark.parametrize("limit", [None, 7])
def test_the_vec_env_equals_dummy_vec_env_on_training_seeds(limit):
    ours = SB3VecEnv(gymnasium.make_vec(ASSOCIATION, 2, scenario="tiny", max_episode_steps=limit))
    theirs = DummyVecEnv([lambda: gymnasium.make(ASSOCIATION, scenario="tiny", max_episode_steps=limit)] * 2)
    theirs._seeds = [training_seed(np.random.default_rng(each)) for each in ours.seed(0)]
    assert_same(ours.reset(), theirs.reset())
    for step in range(60):
        assert_same(get_action_masks(ours), get_action_masks(theirs))
        actions = np.array([step % 5, 1])
        assert data_equivalence(ours.step(actions), theirs.step(actions), exact=True)


def test_maskable_ppo_learns_on_it_and_keeps_to_the_masks():
    envs = VecMonitor(
        SB3VecEnv(gymnasium.make_vec(JOINT, 4, scenario="tiny", rounds=2)), info_keywords=("objective",)
    )
    model = MaskablePPO("MlpPolicy", envs, n_steps=96, n_epochs=1, seed=0).learn(1)
    rollout = model.rollout_buffer
    assert np.take_along_axis(rollout.action_masks, rollout.actions.astype(int), 1).all()
    assert max(each["objective"] for each in model.ep_info_buffer) > 0


@pytest.mark.parametrize("mode", AutoresetMode)
def test_mixed_tasks_mark_the_keys_that_each_has(mode):
    def envs():
        own = make(ASSOCIATION, objective=lambda rates: rates.user_mbps.sum())
        return [each.unwrapped for each in (make(BACKHAUL), make(PASS), own)]

    plain = SyncVectorEnv([lambda env=env: env for env in envs()], autoreset_mode=mode)
    run_side_by_side(NativeVectorEnv(envs(), autoreset_mode=mode), plain, 200)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_window_shows_every_step(mode, monkeypatch):
    shown = collections.Counter()
    monkeypatch.setattr(MatchingEnv, "render", lambda env: shown.update([env]))
    native, plain = pair(ASSOCIATION, mode, 1, render_mode="human", max_episode_steps=9)
    run_side_by_side(native, plain, 25)
    assert [shown[env] for env in native.envs] == [shown[env.unwrapped] for env in plain.envs]


def test_a_subclasss_own_step_is_called():
    class Paid(type(make(ASSOCIATION).unwrapped)):
        def step(self, action):
            observation, _, *rest = super().step(action)
            return observation, 7.0, *rest

    envs = SB3VecEnv(NativeVectorEnv([Paid("tiny"), Paid("tiny")]))
    envs.reset()
    assert envs.step(np.zeros(2, int))[1].tolist() == [7.0, 7.0]


@pytest.mark.parametrize("seed", [3, np.int64(3), np.array(3), np.array([3, 4]), [np.uint8(3), 4]])
def test_a_batch_knows_its_seeds(seed):
    envs = gymnasium.make_vec(ASSOCIATION, 2, scenario="tiny")
    envs.reset(seed=seed)
    assert envs.np_random_seed == (3, 4)
    assert envs.np_random == tuple(env.np_random for env in envs.envs)


def test_the_vec_env_gives_each_its_options_and_follows_a_reset_by_hand():
    envs = SB3VecEnv(gymnasium.make_vec(ASSOCIATION, 2, scenario="tiny", max_episode_steps=3))
    envs.set_options([{}, {"instance": (given := generate("tiny", 1))}])
    envs.reset()
    assert [np.array_equal(each.access_snr, given.access_snr) for each in envs.get_attr("instance")] == [0, 1]
    for _ in range(2):
        envs.step(np.ones(2, int))
    ((_, info),) = envs.env_method("reset", seed=5, indices=0)
    assert np.array_equal(get_action_masks(envs)[0], info["action_mask"])
    assert envs.step(np.ones(2, int))[2].tolist() == [False, True]
