"""`critic_state` and `running_fairness` leave work out, and change nothing else."""

import numpy as np
import pytest
from envs.catalogue import (
    ENV_IDS,
    JOINT,
    make,
    random_steps,
)

from lits_gym import InputError, StateFeature, compare, make_policy, play, split_observation

FAIRNESS = "jain_index", "rate_5th_percentile_mbps"
LEAN = {"critic_state": False, "running_fairness": False}


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_the_episode_is_the_same_but_for_the_state_and_the_running_fairness(env_id):
    full, lean, first = make(env_id), make(env_id, **LEAN), StateFeature.EPISODE
    for (seen, *rest, info), (lean_seen, *lean_rest, lean_info) in zip(
        random_steps(full, 0), random_steps(lean, 0), strict=True
    ):
        context, rows = split_observation(seen, full.observation_space)
        lean_context, lean_rows = split_observation(lean_seen, lean.observation_space)
        assert np.array_equal(rows, lean_rows) and np.array_equal(context[:first], lean_context[:first])
        assert context[first:].any() and not lean_context[first:].any()
        assert rest == lean_rest and info.keys() == lean_info.keys()
        np.testing.assert_equal(info, lean_info | {key: info[key] for key in FAIRNESS if key in info})
    np.testing.assert_equal(info, lean_info)


def test_the_state_needs_no_running_fairness_which_then_waits_for_the_end():
    full, lean = (list(random_steps(make(JOINT, running_fairness=each), 0)) for each in (True, False))
    assert np.array_equal([step[0] for step in full], [step[0] for step in lean])
    assert {step[4]["jain_index"] for step in lean[:-1]} == {0.0}
    assert lean[-1][4]["jain_index"] == full[-1][4]["jain_index"] > 0


def test_an_agent_and_a_table_need_neither():
    agent = make_policy("ppo")
    np.testing.assert_equal(play(make(JOINT), agent, 0), play(make(JOINT, **LEAN), agent, 0))
    full, lean = (compare("ppo", "joint", "tiny", set=each, episodes=2, workers=1) for each in ({}, LEAN))
    assert [row["objective"] for row in full.rows] == [row["objective"] for row in lean.rows]


@pytest.mark.parametrize("name", LEAN)
def test_what_is_no_flag_is_refused(name):
    with pytest.raises(InputError, match=name):
        make(JOINT, **{name: "no"})
