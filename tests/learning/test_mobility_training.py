"""`train/mobility.py`, and the agent's network for moving users."""

import json
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, TD3
from stable_baselines3.common.vec_env import VecNormalize

import lits_gym
from lits_gym import InputError, InputWarning, PlayersVecEnv, load_agent, make_policy, play
from lits_gym.cli import main
from lits_gym.policies.agent_file import shipped_agents
from train import mobility, ppo

BRIEF = {"users": 8, "tscs": 1, "lscs": 2, "radius_m": 200, "duration_s": 2.5}
RUN = {"task": "mobility", "set": BRIEF, "workers": 1, "validation_episodes": 1, "episodes": 0}
TWO_WORLDS = {"ppo": {"episodes": 2, "minibatches": 1, "epochs": 1}}
ROUND = 2 * 8 * 25  # an episode's steps in both


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(**settings):
    return gymnasium.make("lits_gym/Mobility-v0", **BRIEF | settings)


def weights(folder):
    return np.concatenate([each.weight.ravel() for each in load_agent(folder).networks["mobility"].layers])


@pytest.mark.parametrize(
    ("algorithm", "actions"),
    [("ppo", "multi-discrete"), ("mappo", "multi-discrete"), ("dqn", "discrete"), ("sac", "continuous")],
)
def test_lits_train_runs_each_algorithm_under_its_name(algorithm, actions, capsys):
    flags = "--steps 400 --ppo.episodes 2 --episodes 1 --validation-episodes 1 --workers 1 --out run"
    settings = [f"{name}={each}" for name, each in BRIEF.items()]
    assert (
        main(["train", "--task", "mobility", "--algorithm", algorithm, *flags.split(), "--set", *settings])
        == 0
    )
    printed = capsys.readouterr().out
    assert (f"agent was trained by {algorithm.upper()}." in printed) == (algorithm != "ppo")
    assert algorithm == "ppo" or " PPO" not in printed
    assert all(f"| {row} " in printed for row in ("agent", "untrained", "strongest", "a3", "tuned-rule"))
    assert {each.name for each in Path("run/tensorboard").iterdir()} == {"agent", "a3", "tuned-rule"}
    plan = json.loads(Path("run/run.json").read_text())["settings"]
    assert (
        plan["ppo"] | {"episodes": 8} == plan["ppo"] | mobility.DEFAULTS["ppo"]
        and plan["ppo"]["episodes"] == 2
    )

    network = load_agent("run").networks["mobility"]
    assert network.origin["methods"] == [algorithm.upper()]
    observation, model = make(actions=actions).reset(seed=0)[0], make_policy("sb3:run/model.zip")
    assert model.action_form == network.action_form == actions
    if algorithm == "mappo":  # its model plays under its wrappers, and its agent without the state
        assert play(make(), model, seed=0) == play(make(), load_agent("run"), seed=0)
    else:
        assert network.act(observation) == pytest.approx(model.act(observation, None), abs=1e-5)


def test_only_mappos_critic_sees_the_other_users():
    world = lits_gym.CentralState(make())
    rows, bare = world.reset(seed=0)[0], world.unwrapped
    assert np.array_equal(rows[:, :40], bare.observation)
    assert rows[3, 40:80] == pytest.approx(bare.observation.mean(axis=0))
    model = PPO(lits_gym.CentralCriticPolicy, PlayersVecEnv([world]), policy_kwargs={"actor_inputs": 40})
    seen = torch.tensor(rows, requires_grad=True)
    values, log_chances, _ = model.policy.evaluate_actions(seen, torch.zeros(8, 2))
    critic, actor = (
        torch.autograd.grad(each.sum(), seen, retain_graph=True)[0] for each in (values, log_chances)
    )
    assert critic.all() and actor[:, :40].all() and not actor[:, 40:].any()


def test_a_resumed_run_is_the_unbroken_one(interrupted):
    lits_gym.train(out="whole", steps=2 * ROUND, **RUN, **TWO_WORLDS)
    with interrupted():
        lits_gym.train(out="broken", steps=2 * ROUND, **RUN, **TWO_WORLDS)
    assert (
        lits_gym.train_command(mobility.learn, ["--resume", "broken", "--workers", "1"], mobility.DEFAULTS)
        == 0
    )
    whole, broken = (np.load(f"{each}/checkpoints/model-{2 * ROUND}.npz") for each in ("whole", "broken"))
    assert all(np.array_equal(whole[name], broken[name]) for name in whole) and len(whole) > 20


def test_an_off_policy_run_resumes_with_all_its_optimisers(interrupted):
    def learn(run):
        env = run.make_env(lambda worlds: VecNormalize(PlayersVecEnv(worlds), norm_obs=False))
        models.append(TD3("MlpPolicy", env, buffer_size=999, train_freq=12, policy_kwargs={"net_arch": [8]}))
        models[-1].learn(run.steps, run.callback)

    models = []
    with interrupted():
        lits_gym.train(learn, algorithm="sac", out="run", steps=900, **RUN | {"episodes": 1}, **TWO_WORLDS)
    with pytest.warns(InputWarning, match="replay buffer"):
        results = lits_gym.train(learn, resume="run", workers=1).results
    assert [next(iter(each.critic.optimizer.state.values()))["step"] for each in models] == [3, 5]
    assert "agent was trained by TD3." in results["tables"][0]["notes"]


def test_a_model_under_wrappers_of_its_own_is_played_under_them():
    def learn(run):
        env = run.make_env(lambda worlds: VecNormalize(PlayersVecEnv(worlds)))
        PPO("MlpPolicy", env, n_steps=25, batch_size=400, n_epochs=1).learn(run.steps, run.callback)

    (name,) = lits_gym.train(learn, out="run", steps=ROUND, **RUN, **TWO_WORLDS).policies.values()
    validated = json.loads(Path("run/checkpoints/latest.json").read_text())["best"]
    assert name.startswith("sb3:") and not Path("run/agent").exists()
    assert play(make(), make_policy(name), 2**32)["objective"] == pytest.approx(validated)


def test_a_run_starts_from_the_shipped_network():
    still = {"ppo": TWO_WORLDS["ppo"] | {"learning_rate": 0.0}}
    lits_gym.train(start_from="ppo", out="run", steps=ROUND, **RUN, **still)
    assert np.array_equal(weights("run"), weights("ppo"))


def test_a_stock_controller_is_compared_in_its_own_form_of_action():
    PPO("MlpPolicy", make(actions="discrete"), n_steps=8, batch_size=8, n_epochs=1).learn(8).save("central")
    results = lits_gym.compare("sb3:central.zip", "mobility", set=BRIEF, episodes=1, workers=1)
    assert "With actions=discrete: sb3:central.zip." in results["tables"][0]["notes"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"algorithm": "a2c"}, "unknown algorithm 'a2c'"),
        ({"task": "joint", "set": {}, "algorithm": "dqn"}, "on the joint task: unknown algorithm"),
        ({"algorithm": "dqn", "set": {"actions": "continuous"}}, "dqn needs actions=discrete"),
        ({"imitate": "a3"}, "imitation trains scorers of moves"),
        ({"algorithm": "sac", "start_from": "ppo"}, "learned with actions=multi-discrete"),
        ({"learn": ppo.learn}, "use train/mobility.py"),
        ({"set": {"users": "5..9"}}, "'users' must be one number"),
    ],
)
def test_a_run_that_cannot_work_is_refused_before_it_has_a_folder(settings, cause):
    with pytest.raises(InputError, match=cause):
        lits_gym.train(out="run", **RUN | settings)
    assert not Path("run").exists()


@pytest.mark.parametrize(("scenario", "least"), [("mobility", 1.02), ("paper", 1.0)])
def test_the_shipped_agent_beats_the_tuned_rule(scenario, least):
    env = gymnasium.make("lits_gym/Mobility-v0", scenario=scenario, duration_s=3)
    agent, rule = (
        sum(play(env, make_policy(name), seed)["objective"] for seed in range(3))
        for name in ("ppo", "tuned-rule")
    )
    assert agent > least * rule


def test_an_agent_says_where_it_does_not_fit():
    Path("turns-only").mkdir()
    shutil.copy(shipped_agents()["ppo"], "turns-only")
    for name, settings, cause in (
        ("ppo", {"reported_cells": 3}, "learned on 40 features"),
        ("ppo", {"actions": "discrete"}, "learned with actions=multi-discrete"),
        ("turns-only", {}, "has not learned the mobility task"),
    ):
        with pytest.raises(InputError, match=cause):
            play(make(**settings), load_agent(name), 0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "upgrade lits-gym"),
        ({"choices": [6, 5]}, "12 outputs"),
        ({"features": ["A"]}, "for 1 inputs"),
        ({"layers": [{"weight": [[np.nan] * 40], "bias": [0], "activation": "tanh"}]}, "holds NaN"),
        ({"layers": 3}, "is damaged"),
    ],
)
def test_a_damaged_network_file_is_named(change, cause):
    file = shutil.copytree(shipped_agents()["ppo"].parent, Path("mine")) / "mobility.network.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(InputError, match=f"mobility.network.json: .*{cause}"):
        load_agent("mine")
