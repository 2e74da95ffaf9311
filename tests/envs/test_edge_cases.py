"""Odd and random networks: nothing crashes, observations stay in their space, and results are feasible.

Kernels check no bounds: after changing one, run this with NUMBA_BOUNDSCHECK=1.
"""

import gymnasium
import numpy as np
import pytest
from envs.catalogue import (
    EDGE_SETTINGS,
    ENV_IDS,
    FORMS,
    POLICIES,
    SINGLE_SLOT_IDS,
    STRICT,
    TRAFFIC,
    UNRESTRICTED,
    edge_instances,
    make,
    quick_policy,
    random_steps,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from lits_gym import Scenario, play, score

pytestmark = pytest.mark.filterwarnings(
    *STRICT.args, "ignore::lits_gym.errors.InputWarning"
)  # extremes are meant
INSTANCES = edge_instances()


class Watched(gymnasium.Wrapper):
    """Checks all that an environment returns, and the allocation that it ends on."""

    def reset(self, **arguments):
        observation, info = super().reset(**arguments)
        self.check(observation, info)
        return observation, info

    def step(self, action):
        observation, reward, is_over, is_cut, info = super().step(action)
        self.check(observation, info)
        assert np.isfinite(reward)
        assert not is_cut
        if is_over:
            result = score(self.unwrapped.instance, self.unwrapped.allocation)
            assert not result.violations
            if self.spec.id in SINGLE_SLOT_IDS:
                reported = info["objective"], info["backhaul_mbps"]
                assert reported == pytest.approx((result.objective, result.backhaul_mbps), abs=1e-6)
        return observation, reward, is_over, is_cut, info

    def check(self, observation, info):
        assert observation in self.observation_space
        assert info["action_mask"].any()
        # Observations are clipped, which would hide a NaN; these are not.
        assert np.isfinite(self.unwrapped.candidates.gain).all()
        assert np.isfinite(self.unwrapped.candidates.added_overload_mbps).all()


@FORMS
@pytest.mark.parametrize("env_id", SINGLE_SLOT_IDS)
@pytest.mark.parametrize("case", INSTANCES)
def test_every_policy_plays_every_edge_case(env_id, case, form):
    env = Watched(make(env_id, instance=INSTANCES[case], **form))
    for name in POLICIES:
        assert not play(env, quick_policy(name), 0)["masked_action"]


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("case", EDGE_SETTINGS)
def test_random_actions_play_every_edge_scenario(env_id, case):
    assert list(random_steps(Watched(make(env_id, **EDGE_SETTINGS[case])), 0, masked_share=0.2))


SCENARIOS = st.builds(
    Scenario,
    users=st.integers(0, 12),
    tscs=st.integers(0, 3),
    lscs=st.integers(0, 4),
    radius_m=st.sampled_from([300, 1, 20_000]),
    max_covering_small_cells=st.sampled_from([7, 0, 1]),
    access_subchannels=st.integers(1, 3),
    user_power_dbm=st.sampled_from([23, -60, 50]),
    user_data_bytes=st.sampled_from([30_000, 0, 3000, 1e9]),
    user_value_mbps=st.sampled_from([1, 0, 1000]),
    macro_capacity_mbps=st.sampled_from([150, 0, 1e12]),
    satellites=st.integers(0, 4),
    sky_spread_deg=st.sampled_from([55, 0, 3, 90]),
    backhaul_subchannels=st.integers(1, 3),
    backhaul_fading=st.sampled_from(["rician", "shadowed-heavy"]),
    rain_max_db=st.sampled_from([0, 40, 200]),
    max_links=st.integers(1, 4),
    max_power_w=st.sampled_from([2, 1e-6, 1e4]),
    min_separation_deg=st.sampled_from([2, 0, 180]),
)
PLAYERS = st.sampled_from([None, None, None, *POLICIES])


@pytest.mark.parametrize("env_id", ENV_IDS)
@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(scenario=SCENARIOS, seed=st.integers(0, 2**32), player=PLAYERS, is_unrestricted=st.booleans())
def test_random_scenarios_play_to_a_feasible_end(env_id, scenario, seed, player, is_unrestricted):
    is_backhaul_pass = "Pass" in env_id and player in ("tuasa", "tuasa-smpc", "anneal")  # links only
    form = UNRESTRICTED if is_unrestricted and env_id != TRAFFIC else {}
    env = Watched(
        make(env_id, scenario=scenario, **form, **({"backhaul_only": True} if is_backhaul_pass else {}))
    )
    if player is None:
        assert list(random_steps(env, seed, masked_share=0.2))
    else:
        assert not play(env, quick_policy(player), seed)["masked_action"]
