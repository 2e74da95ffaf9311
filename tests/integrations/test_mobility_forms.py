"""PettingZoo's and Stable-Baselines3's forms of the mobility task play what Gymnasium's does."""

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces, wrappers
from pettingzoo.test import parallel_api_test, parallel_seed_test

from lits_gym import InputError, PlayersVecEnv
from lits_gym.multi_agent import parallel_env

BRIEF = {"users": 8, "tscs": 1, "lscs": 2, "radius_m": 200, "duration_s": 0.4}


def make(**settings):
    return gymnasium.make("lits_gym/Mobility-v0", **BRIEF | settings)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("actions", ["multi-discrete", "discrete", "continuous"])
def test_pettingzoos_checkers_pass_and_the_steps_are_gymnasiums(actions):
    env, single = parallel_env(task="mobility", actions=actions, **BRIEF), make(actions=actions)
    parallel_api_test(env, 10)
    parallel_seed_test(lambda: parallel_env("mobility", actions=actions, **BRIEF), 10)
    env.reset(seed=3), single.reset(seed=3)
    assert env.agents == [f"user_{index}" for index in range(8)]
    total = 0.0
    while env.agents:
        chosen = {agent: env.action_space(agent).sample() for agent in env.agents}
        observations, rewards, _, _, infos = env.step(chosen)
        rows, reward, *_ = single.step(np.ravel([*chosen.values()]))
        assert np.array_equal([*observations.values()], rows)
        assert observations["user_0"] in env.observation_space("user_0") and env.state() in env.state_space
        assert [*rewards.values()] == single.unwrapped.player_rewards().tolist()
        total += reward
    assert [each["objective"] for each in infos.values()] == pytest.approx([total / 4] * 8)


def test_the_parallel_form_names_a_mistake():
    env = parallel_env("mobility", **BRIEF)
    env.reset(seed=0)
    with pytest.raises(InputError, match="user_7 has no action"):
        env.step({f"user_{index}": [0, 0] for index in range(7)})
    with pytest.raises(InputError, match="plays traffic or mobility, not joint"):
        parallel_env("joint")


def test_the_vec_env_has_a_row_for_each_user_of_each_world():
    worlds, singles = [make(), make(users=5)], [make(), make(users=5)]
    env = PlayersVecEnv(worlds)
    env.seed(0)
    observations, seeds = env.reset(), [each.np_random_seed for each in worlds]
    assert env.num_envs == 13 and min(seeds) >= 2**33 and seeds[0] != seeds[1]
    assert np.array_equal(
        observations, np.vstack([each.reset(seed=s)[0] for each, s in zip(singles, seeds, strict=True)])
    )
    for slot in range(4):
        actions = np.array([env.action_space.sample() for _ in range(13)])
        observations, rewards, dones, infos = env.step(actions)
        steps = singles[0].step(actions[:8]), singles[1].step(actions[8:])
        assert rewards == pytest.approx(np.concatenate([each.unwrapped.player_rewards() for each in singles]))
        assert dones.tolist() == [slot == 3] * 13
    assert np.array_equal(
        [each["terminal_observation"] for each in infos], np.vstack([each[0] for each in steps])
    )
    assert infos[-1]["TimeLimit.truncated"] and infos[-1]["objective"] == steps[1][4]["objective"]
    assert np.array_equal(observations, np.vstack([each.reset()[0] for each in singles]))


def test_the_vec_env_refuses_worlds_that_do_not_fit():
    for worlds, cause in (
        (make(), "a list of environments"),
        ([make()] * 2, "twice"),
        ([make(), make(actions="discrete")], "same actions"),
    ):
        with pytest.raises(InputError, match=cause):
            PlayersVecEnv(worlds)


def vec_steps(world, actions):
    """The first observations, and then the results of one episode."""
    env = PlayersVecEnv([world])
    env.seed(0)
    return env.reset(), *(env.step(actions) for _ in range(4))


ASKS = np.tile([2, 1], (8, 1))


def test_reward_wrappers_reach_each_player_from_the_inside_out():
    world = wrappers.RecordEpisodeStatistics(wrappers.TransformReward(make(), lambda reward: reward / 2 - 1))
    plain, wrapped = (
        np.array([step[1] for step in vec_steps(each, ASKS)[1:]])
        for each in (make(), wrappers.ClipReward(world, -0.5, 2))
    )
    assert wrapped == pytest.approx(np.clip(plain / 2 - 1, -0.5, 2), abs=1e-6)
    assert len(np.unique(wrapped)) > 2


def test_observation_wrappers_reach_each_player_with_their_space():
    def wrapped():
        space = spaces.Box(-10, 10, (8, 3), np.float64)
        return wrappers.TransformObservation(make(), lambda rows: 2.0 * rows[:, :3].astype(float), space)

    assert PlayersVecEnv([wrapped()]).observation_space == spaces.Box(-10, 10, (3,), np.float64)
    plain, seen = (
        [first, *(step[0] for step in steps), [info["terminal_observation"] for info in steps[-1][3]]]
        for first, *steps in (vec_steps(each, ASKS) for each in (make(), wrapped()))
    )
    assert np.array_equal(seen, 2 * np.array(plain)[..., :3])


def test_action_wrappers_reach_each_player_with_their_space():
    def choice_alone(choices):
        return np.column_stack([choices, np.ones(8, int)]).ravel()

    rescaled = wrappers.RescaleAction(make(actions="continuous"), np.float32(0), np.float32(4))
    shape, narrowed = rescaled.unwrapped.player_action_space.shape, spaces.MultiDiscrete([3] * 8)
    for world, space, action, meant in (
        (rescaled, spaces.Box(0, 4, shape), np.full((8, *shape), 3.0), 0.5),  # of −1 to 1
        (
            wrappers.TransformAction(make(), choice_alone, narrowed),
            spaces.Discrete(3),
            np.full(8, 2),
            ASKS.ravel(),
        ),
    ):
        assert PlayersVecEnv([world]).action_space == space
        vec_steps(world, action)
        assert world.unwrapped.last_action == pytest.approx(meant)


class Repeats(gymnasium.Wrapper):
    def step(self, action):
        first, (observation, second, *rest) = self.env.step(action)[1], self.env.step(action)
        return observation, first + second, *rest


@pytest.mark.parametrize(
    ("wrap", "cause"),
    [
        (wrappers.NormalizeReward, "NormalizeReward.* cannot reach each player's"),
        (Repeats, "Repeats.* cannot reach each player's"),
        (wrappers.FlattenObservation, "observation space.* no like row"),
        (lambda env: wrappers.FrameStackObservation(env, 8), "observation space.* no like row"),
        (lambda env: wrappers.TransformObservation(env, lambda rows: rows[:, :3], None), r"shape \(8, 3\)"),
        (
            lambda env: wrappers.TransformAction(env, np.ones, spaces.Discrete(3)),
            "action space.* no like row",
        ),
    ],
)
def test_a_wrapper_that_cannot_reach_the_players_is_refused(wrap, cause):
    with pytest.raises(InputError, match=cause):
        vec_steps(wrap(make()), ASKS)


def test_each_player_gets_its_worlds_info_at_resets_and_steps_and_a_video_its_frame_rate():
    class Counts(gymnasium.Wrapper):
        episodes = 0

        def reset(self, **start):
            self.episodes += 1
            return self.env.reset(**start)[0], {"episodes": self.episodes}

    env = PlayersVecEnv([Counts(make(users=2, duration_s=0.1)), Counts(make(users=3))])
    env.reset()
    assert env.reset_infos == [{"episodes": 1}] * 5
    infos = env.step(ASKS[:5])[3]
    assert [info["episodes"] for info in env.reset_infos] == [2, 2, 1, 1, 1]
    assert infos[2:] == [env.envs[1].unwrapped.conclude()] * 3
    assert env.metadata["render_fps"] == 10  # a frame for each slot of 0.1 s
