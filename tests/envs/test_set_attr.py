"""What is set on a batch takes effect from the next episode, or is refused."""

import pickle

import gymnasium
import numpy as np
import pytest
from envs.catalogue import ASSOCIATION, BACKHAUL, BRIEF, JOINT, MOBILITY, PASS, SMALL, STRICT, TRAFFIC

from lits_gym import InputError, NativeVectorEnv, PlayersVecEnv, SB3VecEnv, generate, load_scenario
from lits_gym.envs.tasks.single_slot.association import AssociationEnv

pytestmark = STRICT
MOVING = {"scenario": "tiny", "duration_s": 0.4}


def batch(kind, env_id, **changes):
    usual = {"scenario": SMALL, "users": 20, **BRIEF[env_id]} if env_id in BRIEF else MOVING
    if changes.keys() & {"scenario", "instance"}:
        usual = {name: each for name, each in usual.items() if name not in ("scenario", "users")}
    if kind == "players":
        return PlayersVecEnv([gymnasium.make(env_id, **usual | changes) for _ in range(2)])
    envs = gymnasium.make_vec(env_id, 2, "sync" if kind == "sync" else None, **usual | changes)
    return SB3VecEnv(envs) if kind == "sb3" else envs


def begin(envs):
    if isinstance(envs, gymnasium.vector.VectorEnv):
        return envs.reset(seed=0)[0]
    envs.seed(0)
    return envs.reset()


def steps(envs, count=50):
    """All the observations and rewards, in one array."""
    is_gymnasiums = isinstance(envs, gymnasium.vector.VectorEnv)
    actions = np.ones(
        envs.action_space.shape if is_gymnasiums else (envs.num_envs, *envs.action_space.shape), int
    )
    return np.concatenate([part.ravel() for _ in range(count) for part in envs.step(actions)[:2]])


def played(envs):
    return np.concatenate([begin(envs).ravel(), steps(envs)])


CHANGES = [
    (ASSOCIATION, "scenario", load_scenario("tiny", users=9)),
    (ASSOCIATION, "scenario", "tiny"),
    (ASSOCIATION, "instance", generate("tiny", 3)),
    (ASSOCIATION, "users", 9),
    (ASSOCIATION, "sweeps", 1),
    (ASSOCIATION, "objective", "proportional-fair"),
    (ASSOCIATION, "objective", lambda rates: np.log1p(rates.user_mbps).sum()),
    (JOINT, "multipliers", 0.3),
    (JOINT, "overload", "Priced"),
    (JOINT, "channel_error_db", 3),
    (BACKHAUL, "weights", 2),
    (PASS, "backhaul_only", True),
    (PASS, "slot_s", 3),
    (TRAFFIC, "offered_mbps", 900),
    (MOBILITY, "radius_m", 150),
    (MOBILITY, "report_error_db", 9),
    (MOBILITY, "duration_s", 0.2),
]


@pytest.mark.parametrize(("env_id", "name", "value"), CHANGES, ids=lambda each: f"{each!s:.24}")
def test_a_batch_then_plays_as_one_that_was_made_with_the_setting(env_id, name, value):
    for kind in ("sync", "players") if env_id == MOBILITY else ("native", "sb3", "sync"):
        envs = batch(kind, env_id)
        before = played(envs)
        envs.set_attr(name, value)
        after = played(envs)
        assert np.array_equal(after, played(batch(kind, env_id, **{name: value})))
        assert not np.array_equal(after, before)


def test_the_running_episode_ends_as_it_began_and_the_next_has_all_the_changes():
    envs, unchanged = batch("native", ASSOCIATION, sweeps=1), batch("native", ASSOCIATION, sweeps=1)
    begin(envs), begin(unchanged)
    envs.set_attr("users", [7, 9])
    envs.set_attr("objective", "qos:4")
    envs.set_attr("sweeps", 2)
    envs = pickle.loads(pickle.dumps(envs))
    assert (envs.get_attr("users"), envs.get_attr("sweeps")) == ((7, 9), (2, 2))
    assert np.array_equal(steps(envs, 20), steps(unchanged, 20))
    steps(envs, 1)
    assert [each.users for each in envs.get_attr("instance")] == [7, 9] == list(envs.get_attr("users"))
    assert [env.objective.__name__ for env in envs.envs] == ["qos:4"] * 2


@pytest.mark.parametrize(
    ("env_id", "name", "value", "cause"),
    [
        (ASSOCIATION, "shortlist", 8, "would change the environment's spaces"),
        (ASSOCIATION, "sweeps", 0, "sweeps must be a whole number"),
        (ASSOCIATION, "scenario", "papre", "did you mean 'paper'"),
        (ASSOCIATION, "actions", 5, "actions cannot be set"),
        (ASSOCIATION, "state", None, "state cannot be set"),
        (ASSOCIATION, "max_episode_steps", 5, "max_episode_steps cannot be set"),
        (PASS, "objective", "qos:4", "objective cannot be set"),
        (TRAFFIC, "user_sweeps", 1, "user_sweeps cannot be set"),
        (MOBILITY, "users", 9, "would change the environment's spaces"),
        (MOBILITY, "actions", "discrete", "would change the environment's spaces"),
        (MOBILITY, "episode_steps", 2, "episode_steps cannot be set"),
    ],
)
def test_what_cannot_take_effect_is_refused_and_changes_nothing(env_id, name, value, cause):
    for kind in ("sync", "players") if env_id == MOBILITY else ("native", "sb3", "sync"):
        envs = batch(kind, env_id)
        before = played(envs)
        with pytest.raises(InputError, match=cause):
            envs.set_attr(name, value)
        assert np.array_equal(played(envs), before)


@pytest.mark.parametrize("kind", ["native", "sb3", "sync", "players"])
def test_a_users_own_attribute_is_kept_through_a_change(kind):
    envs = batch(kind, MOBILITY if kind == "players" else ASSOCIATION)
    for name, value in ("difficulty", 1), ("difficulty", 2), ("radius_m", 200):
        envs.set_attr(name, value)
    begin(envs)
    assert set(envs.get_attr("difficulty")) == {2}


def test_a_subclass_keeps_what_it_adds():
    class Mine(AssociationEnv):
        def __init__(self, bonus):
            super().__init__("tiny")
            self.bonus = bonus

    envs = NativeVectorEnv([Mine(1)])
    envs.set_attr("bonus", 2)
    envs.set_attr("users", 9)
    envs.reset()
    assert (envs.get_attr("bonus"), envs.envs[0].instance.users) == ((2,), 9)


def test_a_native_batch_draws_once_it_is_told_to_and_names_what_it_cannot_do():
    envs = NativeVectorEnv([AssociationEnv("tiny")])
    envs.reset()
    envs.set_attr("render_mode", "rgb_array")
    assert envs.render()[0].shape == (640, 800, 3)
    for name, value, cause in (
        ("render_mode", "human", "no window"),
        ("users", [3, 4], "2 values of users for 1"),
    ):
        with pytest.raises(InputError, match=cause):
            envs.set_attr(name, value)
