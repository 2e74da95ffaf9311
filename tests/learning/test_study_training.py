"""What a study asks of a run: its own metrics, the choice of the best agent, its score, and true labels."""

import csv
import sys
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import A2C

import lits_gym
from lits_gym.cli import main
from lits_gym.envs.core.seeds import validation_seed
from lits_gym.experiments import charts

BRIEF = {"task": "association", "scenario": "tiny", "validation_episodes": 2, "episodes": 0, "workers": 1}
BRIEF |= {"steps": 200, "ppo": {"episodes": 2, "minibatches": 1, "epochs": 1}, "out": "run"}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("own.py").write_text("def squares(outcome): return (outcome.user_mbps ** 2).sum()\n")


def column(name):
    rows = csv.DictReader(Path("run/curves.csv").read_text(encoding="utf-8").splitlines())
    return [row[name] for row in rows]


def test_an_own_metric_is_validated_and_chooses_the_agent():
    trained = lits_gym.train(**BRIEF | {"episodes": 2}, metric="own.py:squares", best_by="min:squares")
    curve = [float(each) for each in column("squares")[1:]]  # the first is of the untrained network
    assert trained.validation_score == min(curve) < max(curve)
    instances = [lits_gym.generate("tiny", np.random.default_rng(validation_seed(each))) for each in range(2)]
    scores = [lits_gym.score(each, lits_gym.solve(each, "run", "association")) for each in instances]
    assert np.mean([(each.user_rate_mbps**2).sum() for each in scores]) == pytest.approx(min(curve))
    assert trained.results.rows[0]["squares_high"] > trained.results.rows[0]["squares"]

    with pytest.raises(lits_gym.InputError, match="keeps the run's own --metric"):
        lits_gym.train(resume="run", metric=[])


@pytest.mark.parametrize("best_by", ["handovers", "min:squares"])
def test_a_pass_with_users_is_validated_on_itself_and_can_choose_by_any_column(best_by):
    own = {"task": "pass-joint", "set": {"duration_s": 20}, "metric": "own.py:squares", "best_by": best_by}
    trained = lits_gym.train(**BRIEF | own | {"steps": 400})
    assert set(column("task")) == {"pass-joint"}
    name = best_by.removeprefix("min:")
    curve = [float(each) for each in column(name)[1:]]
    assert len(curve) > 1 and trained.validation_score == (max if name == best_by else min)(curve)
    kept = int(column("steps")[1 + curve.index(trained.validation_score)])
    assert lits_gym.load_agent("run").origin["steps"] == kept


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--best-by own.py:squares", "--metric adds your own"),
        ("--task backhaul --metric own.py:squares", "on the backhaul task an Outcome has no user_mbps"),
    ],
)
def test_a_mistake_is_refused_before_the_run_begins(flags, cause, capsys):
    assert main(["train", "--scenario", "tiny", "--out", "run", *flags.split()]) == 2
    assert cause in capsys.readouterr().err
    assert not Path("run").exists()


def test_another_learner_goes_by_its_name_and_returns_its_best_validation():
    def learn(run):
        env = run.make_env(lambda envs: lits_gym.SB3VecEnv(lits_gym.NativeVectorEnv(envs)))
        A2C("MlpPolicy", env, n_steps=run.episode_steps, seed=0).learn(run.steps, callback=run.callback)

    trained = lits_gym.train(learn, **BRIEF | {"steps": 100})
    assert trained.validation_score == max(map(float, column("agent")[1:]))
    assert set(column("method")) == {"A2C"}
    assert b"a2c" in next(Path("run/tensorboard/agent").iterdir()).read_bytes()


def test_the_band_is_the_interval_across_seeds(monkeypatch):
    figures = []
    monkeypatch.setattr(charts, "save_for_print", lambda figure, *_, **__: figures.append(figure))
    row = {"task": "association", "method": "DQN", "tuasa": 10.0}
    charts.draw_curves([[row | {"steps": n, "agent": agent} for n in (0, 1000)] for agent in (9, 11)], Path())
    band = figures[0].axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((1 - 1.2706, 1 + 1.2706), abs=1e-3)  # t = 12.706
    assert figures[0].legends[0].get_texts()[0].get_text() == "DQN"


@pytest.mark.parametrize(("expert", "drawn"), [(4.0, [0.5, 1.5]), (0.0, [2, 6]), (-4.0, [2, 6])])
def test_the_curve_is_drawn_as_it_is_where_a_ratio_to_the_expert_means_nothing(expert, drawn, monkeypatch):
    figures = []
    monkeypatch.setattr(charts, "save_for_print", lambda figure, *_, **__: figures.append(figure))
    row = {"task": "association", "method": "PPO", "tuasa": expert}
    charts.draw_curves([[row | {"steps": 0, "agent": 2.0}, row | {"steps": 1000, "agent": 6.0}]], Path())
    axes = figures[0].axes[0]
    assert axes.lines[0].get_ydata().tolist() == drawn
    assert ("relative to tuasa" in axes.get_ylabel()) == (expert > 0)


def test_a_run_whose_expert_scores_nothing_still_has_a_curve():
    Path("flat.py").write_text("def nothing(rates): return 0.0\n")
    trained = lits_gym.train(**BRIEF | {"steps": 1}, set={"objective": "flat.py:nothing"})
    assert column("tuasa") == column("agent") == ["0.0", "0.0"] and trained.validation_score == 0
