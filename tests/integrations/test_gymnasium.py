"""What users of Gymnasium expect: specs in JSON, NumPy's seeds, and Python's error for a keyword."""

from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

import lits_gym

IDS = [name for name in gymnasium.registry if name.startswith("lits_gym/")]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_an_unknown_keyword_is_also_a_type_error(env_id, make):
    """TorchRL passes `frameskip`, and tries again without it on just this error."""
    for more in {}, {"instance": lits_gym.generate("tiny", 0)}:
        with pytest.raises(TypeError, match=r"unexpected keyword argument '(frameskip|instance)'") as raised:
            make(env_id, frameskip=1, **more)
        assert isinstance(raised.value, lits_gym.InputError)


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
def test_a_spec_comes_back_from_json(make, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = lits_gym.load_scenario("tiny", users=5)
    lits_gym.save_scenario(scenario, "paper")
    lits_gym.save_instance(lits_gym.generate(scenario, 0), "one.npz")
    for settings in (
        {"scenario": scenario, "multipliers": np.linspace(0.1, 0.9, scenario.cells)},
        {"scenario": Path("paper"), "sweeps": np.int64(2), "radius_m": np.float32(500)},
        {"instance": Path("one.npz"), "objective": "qos:4"},
    ):
        env = make("lits_gym/Association-v2", **settings)
        again = make(EnvSpec.from_json(env.spec.to_json()))
        assert np.array_equal(env.reset(seed=0)[0], again.reset(seed=0)[0])


@pytest.mark.parametrize("env_id", IDS)
def test_a_numpy_seed_is_the_same_seed(env_id):
    env = gymnasium.make(env_id, scenario="tiny")
    assert np.array_equal(env.reset(seed=np.int64(4))[0], env.reset(seed=4)[0])
