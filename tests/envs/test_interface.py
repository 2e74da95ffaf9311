"""What Gymnasium promises of an environment, and the traps that similar ones fall into."""

import copy
import itertools
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium
import matplotlib
import numpy as np
import pytest
from envs.catalogue import (
    ASSOCIATION,
    BACKHAUL,
    BRIEF,
    ENV_IDS,
    FORMS,
    JOINT,
    MOBILITY,
    SHARED_IDS,
    SINGLE_SLOT_IDS,
    SMALL,
    STRICT,
    UNRESTRICTED,
    make,
    random_steps,
)
from gymnasium.utils.env_checker import check_env, data_equivalence

from lits_gym import InputError, Utility, generate, load_scenario, make_policy, play, split_observation

pytestmark = STRICT
every_env = pytest.mark.parametrize("env_id", ENV_IDS)
TINY = Path(__file__).parent.parent / "data" / "tiny.npz"


def test_the_catalogue_lists_every_registered_environment():
    registered = {name for name in gymnasium.registry if name.startswith("lits_gym/")}
    assert registered == {*ENV_IDS, MOBILITY, "lits_gym/LITS-v2"}


@pytest.mark.parametrize("version", ["-v0", "-v1"])
@pytest.mark.parametrize("env_id", SHARED_IDS)
def test_gymnasium_names_the_id_to_use_in_place_of_a_removed_one(env_id, version):
    with pytest.deprecated_call(), pytest.raises(gymnasium.error.DeprecatedEnv, match=f"use `{env_id}`"):
        gymnasium.make(env_id[:-3] + version)


@every_env
def test_gymnasiums_checker_passes_on_the_defaults(env_id):
    matplotlib.use("agg")  # the checker tries `human` too
    # Drawing is slow, and all the environments share it.
    check_env(gymnasium.make(env_id).unwrapped, skip_render_check=env_id != JOINT)


@every_env
def test_gymnasiums_checker_passes_where_most_actions_are_masked(env_id):
    check_env(
        make(env_id, satellites=1, access_subchannels=30, shortlist=None).unwrapped, skip_render_check=True
    )


@every_env
def test_a_seed_fixes_the_episode_and_those_after_it(env_id):
    used, new = make(env_id), make(env_id)
    list(itertools.islice(random_steps(used, 9), 5))
    first = list(random_steps(used, 1))
    assert data_equivalence(first, list(random_steps(new, 1)), exact=True)
    following = used.reset()
    assert data_equivalence(following, new.reset(), exact=True)
    starts = [following[0], new.reset(seed=1)[0], new.reset(seed=2)[0]]
    assert len({start.tobytes() for start in starts}) == 3


@pytest.mark.parametrize("env_id", SINGLE_SLOT_IDS)
def test_a_seed_gives_the_instance_that_generate_does(env_id):
    env = make(env_id)
    env.reset(seed=7)
    assert np.array_equal(env.unwrapped.instance.access_snr, generate(SMALL, 7).access_snr)


@every_env
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env, protocol=5))])
@pytest.mark.parametrize("steps", [3, 28])
def test_a_copy_made_mid_episode_carries_on_alike_and_apart(env_id, clone, steps):
    env = make(env_id)
    assert len(list(itertools.islice(random_steps(env, 4), steps))) == steps
    twin = clone(env)

    def rest(env):
        rng, results = np.random.default_rng(0), []
        while not (results and results[-1][2]):
            results.append(env.step(rng.choice(np.flatnonzero(env.unwrapped.action_masks()))))
        return results, env.unwrapped.allocation, env.reset()

    assert data_equivalence(rest(env), rest(twin), exact=True)


@every_env
def test_what_a_step_returns_is_the_callers_own(env_id):
    kept = [(result, copy.deepcopy(result)) for result in random_steps(make(env_id), 2)]
    assert all(data_equivalence(result, then, exact=True) for result, then in kept)
    env = make(env_id)
    for result, (_, expected) in zip(random_steps(env, 2), kept, strict=True):
        assert data_equivalence(result, expected, exact=True)
        result[0][:] = np.nan
        env.unwrapped.action_masks()[:] = False
        result[4]["action_mask"] *= 2
        assert np.array_equal(env.unwrapped.action_masks(), expected[4]["action_mask"])


@every_env
def test_the_mask_is_the_same_everywhere_and_survives_wrappers(env_id):
    env = gymnasium.wrappers.RecordEpisodeStatistics(gymnasium.wrappers.NormalizeReward(make(env_id)))
    for observation, *_, info in random_steps(env, 0):
        mask, rows = info["action_mask"], split_observation(observation)[1]
        assert mask[env.action_space.sample(mask)] == 1
        assert np.array_equal(env.get_wrapper_attr("action_masks")(), mask)
        assert np.array_equal(rows[:, 0], mask)
        assert not rows[mask == 0].any()


@pytest.mark.parametrize("env_id", SINGLE_SLOT_IDS)
def test_a_masked_action_changes_nothing_and_is_reported(env_id):
    env = make(env_id, access_subchannels=8, shortlist=None).unwrapped
    info = next(
        info for *_, info in itertools.islice(random_steps(env, 0), 2, None) if not info["action_mask"].all()
    )
    assert not info["masked_action"]
    before, player = env.allocation, env.player
    _, reward, _, _, info = env.step(np.flatnonzero(info["action_mask"] == 0)[-1])
    assert (reward, info["masked_action"], env.allocation) == (0.0, True, before)
    assert env.player != player


@every_env
@pytest.mark.parametrize("mode", ["sync", "async"])
def test_gymnasiums_vector_environments_match_a_single_one(env_id, mode):
    envs = gymnasium.make_vec(env_id, 2, mode, scenario=SMALL, **BRIEF[env_id])
    single = make(env_id)
    _, infos = envs.reset(seed=10)
    single.reset(seed=11)
    envs.action_space.seed(0)
    is_over = False
    while not is_over:
        assert np.array_equal(envs.call("action_masks"), infos["action_mask"])
        actions = envs.action_space.sample(tuple(infos["action_mask"]))
        observations, rewards, _, _, infos = envs.step(actions)
        observation, reward, is_over, _, info = single.step(actions[1])
        assert np.array_equal(observations[1], observation)
        assert rewards[1] == reward
        for key in info.keys() - {"reward_parts"}:  # a batch takes its type from the first environment's
            assert np.array_equal(infos[key][1], info[key]), key
    assert np.array_equal(envs.step(actions)[0][1], single.reset()[0])
    envs.close()


@FORMS
@pytest.mark.parametrize("env_id", SINGLE_SLOT_IDS)
def test_an_instance_can_be_fixed_or_given_for_one_episode(env_id, form):
    fixed, drawn = make(env_id, instance=TINY, **form), make(env_id, **form)
    assert np.array_equal(fixed.reset(seed=0)[0], fixed.reset(seed=1)[0])
    observation, _ = drawn.reset(options={"instance": str(TINY)})
    (context, rows), (own_context, own_rows) = map(split_observation, (observation, fixed.reset()[0]))
    assert np.array_equal(context, own_context)
    assert np.array_equal(rows[rows[:, 0] == 1], own_rows[own_rows[:, 0] == 1])
    drawn.reset()
    assert drawn.unwrapped.instance.users == SMALL.users
    larger = {"instance": generate(load_scenario(SMALL, satellites=9), 0)}
    if fixed.unwrapped.shortlist:
        assert fixed.reset(options=larger)[0] in fixed.observation_space
    else:
        with pytest.raises(InputError, match="actions"):
            fixed.reset(options=larger)


@every_env
def test_stepping_outside_an_episode_or_the_action_space_is_refused(env_id):
    env = make(env_id).unwrapped
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    for action in -1, env.action_space.n, 0.5, None, np.zeros(2, int):
        with pytest.raises(InputError, match="action"):
            env.step(action)
    for action in np.int32(0), np.array(0), np.array([0]):
        assert not env.step(action)[4]["masked_action"]
    list(random_steps(env, 0))
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)


@pytest.mark.parametrize(
    ("env_id", "arguments", "cause"),
    [
        (JOINT, {"scenario": "papre"}, "did you mean 'paper'"),
        (JOINT, {"user": 3}, "did you mean 'users'"),
        (JOINT, {"sweep": 3}, "did you mean 'sweeps'"),
        (JOINT, {"multipliers": "tihgt"}, "did you mean 'tight'"),
        (JOINT, {"multipliers": [1, 2]}, "one number or 7"),
        (JOINT, {"multipliers": -1}, "not negative"),
        (JOINT, {"sweeps": 0}, "sweeps"),
        (JOINT, {"rounds": 1.5}, "rounds"),
        (JOINT, {"instance": TINY, "users": 3}, "'users'"),
        (JOINT, {"instance": "absent.npz"}, "absent.npz"),
        (JOINT, {"equal_power": "false"}, "True or False"),
        (JOINT, {"weights": 8}, "unknown LitsEnv argument 'weights'"),
        (JOINT, {"shortlst": 8}, "did you mean 'shortlist'"),
        (JOINT, {"shortlist": 3}, "from 4"),
        (JOINT, {"objective": "fair"}, "a function"),
        (JOINT, {"overload": "mask"}, "did you mean 'masked'"),
        (JOINT, {"repair": "fastest"}, "unknown repair"),
        (JOINT, {"channel_error_db": -1}, "channel_error_db must be from 0"),
        (JOINT, {"objective": "proportional_fair"}, "did you mean 'proportional-fair'"),
        (JOINT, {"objective": "qos"}, "as in qos:4"),
        (JOINT, {"objective": "qos:-1"}, "as in qos:4"),
        (JOINT, {"objective": Utility(lambda rates: rates * np.nan, "mine")}, "utility mine returned NaN"),
        (BACKHAUL, {"weights": float("nan")}, "finite"),
    ],
)
def test_a_bad_argument_is_named(env_id, arguments, cause):
    with pytest.raises(InputError, match=cause):
        make(env_id, **arguments)


def test_stepping_loads_neither_torch_nor_matplotlib():
    script = f"""
import sys, gymnasium, lits_gym
for env_id in {ENV_IDS}:
    env = gymnasium.make(env_id, scenario="tiny", render_mode="rgb_array")
    env.reset(seed=0)
    env.step(0)
print([name for name in ("torch", "matplotlib") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize("env_id", SHARED_IDS)
def test_info_has_the_same_keys_and_types_on_every_step(env_id):
    env = make(env_id)
    infos = [env.reset(seed=0)[1], *(info for *_, info in random_steps(env, 0))]
    assert len({frozenset((key, type(value)) for key, value in info.items()) for info in infos}) == 1


def test_unseeded_episodes_give_a_policy_new_draws_and_a_seed_repeats_them_all():
    env, runs = make(ASSOCIATION, instance=generate(SMALL, 0), **UNRESTRICTED), []
    for _ in range(2):
        runs.append([play(env, make_policy("random"), seed)["objective"] for seed in (5, None, None)])
    assert runs[0] == runs[1]
    assert len(set(runs[0])) == 3
