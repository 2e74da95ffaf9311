"""Every row of a table, and `solve`, under another objective, repair rule or channel error."""

import json
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from envs.catalogue import ASSOCIATION_V2, JOINT_V1, JOINT_V2, SMALL
from lits_gym.policies.env_choice import env_for
from sb3_contrib import MaskablePPO

import lits_gym
from lits_gym import InputError, InputWarning, Utility, generate, make_policy, play, repair, score, solve
from lits_gym.cli import main
from lits_gym.envs.tasks import TASKS
from lits_gym.experiments import comparison, results
from lits_gym.network.estimate import estimate_of
from lits_gym.policies.agent import Agent
from lits_gym.policies.sb3_model import WrappedModelPolicy

FAIR = "import numpy as np\nimport lits_gym\nfair = lits_gym.Utility(lambda r: 5 * np.log1p(r))\n"


class Draws:
    """Any open action, by the episode's seed. It keeps the instances that it decided on."""

    def __init__(self, version):
        self.env_version, self.seen = version, []

    def reset(self, env):
        self.env, self.rng = env, env.episode_rng()
        self.seen.append(env.instance)

    def act(self, observation, mask):
        return self.rng.choice(np.flatnonzero(mask))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(results, "save_tables", lambda *_: None)
    monkeypatch.setattr(results, "save_user_rates", lambda *_: None)


def compared(policies=(), task="association", **options):
    return lits_gym.compare(policies, task, **{"scenario": SMALL, "episodes": 1, "workers": 1} | options)


def values(table):
    return {row["policy"]: row["objective"] for row in table.rows}


def notes(table):
    return table["tables"][0]["notes"]


def fairness(instance, allocation):
    return 5 * np.log1p(score(instance, allocation).user_rate_mbps).sum()


@pytest.mark.parametrize(
    ("rivals", "settings", "version"),
    [
        ([Draws(0), "local-search"], {"repair": "cheapest"}, 0),
        ([Draws(1), "local-search"], {}, 1),
        ([Draws(0)], {"objective": lambda rates: rates.user_mbps.max()}, 1),
        ([Draws(1), Draws(2)], {}, 2),
        ([Draws(1)], {"objective": "qos:4"}, 2),
        ([Draws(0)], {"overload": "priced"}, 2),
    ],
)
def test_best_response_plays_its_newest_rivals_version_or_the_one_that_the_settings_need(
    rivals, settings, version
):
    table = compared(rivals, "joint", set=settings)
    env = gymnasium.make(f"lits_gym/LITS-v{version}", scenario=SMALL, **settings)
    assert values(table)["best-response"] == pytest.approx(
        play(env, make_policy("best-response"), 0)["objective"]
    )
    assert all(each.env.version == each.env_version for each in rivals if isinstance(each, Draws))
    said = [each for each in notes(table) if each.endswith("best-response.") and "played by" in each]
    assert [each[:7] for each in said] == [f"The -v{version}"] * bool(version)
    assert any("overload reaches only" in each for each in notes(table)) == ("overload" in settings)


def test_local_search_and_solvers_get_their_own_arguments():
    search, joint = make_policy("local-search"), TASKS["joint"]
    usual, given = env_for(search, joint), env_for(search, joint, shortlist=8, sweeps=2)
    assert (usual.version, usual.shortlist, usual.sweeps) == (2, None, search.env_defaults["sweeps"])
    assert (given.shortlist, given.sweeps) == (8, 2)
    in_pass = env_for(search, TASKS["pass-joint"], shortlist=8)
    assert (in_pass.version, in_pass.shortlist, in_pass.sweeps) == (1, None, 2)
    assert env_for(make_policy("greedy"), joint, 2).overload == "priced"
    assert env_for(make_policy("greedy"), joint, overload="masked").overload == "masked"


@pytest.mark.parametrize("shortlist", [12, 7, None])
def test_a_model_plays_the_v2_that_it_learned_on(shortlist):
    env = gymnasium.make(ASSOCIATION_V2, scenario=SMALL, shortlist=shortlist)
    MaskablePPO("MlpPolicy", env, seed=0).save("model")
    policy = make_policy("sb3:model.zip")
    assert env_for(policy, TASKS["association"], scenario=SMALL).shortlist == shortlist
    assert values(compared("sb3:model.zip"))["sb3:model.zip"] == pytest.approx(
        play(env, policy, 0)["objective"]
    )


def test_a_model_under_stored_wrappers_keeps_its_version():
    def wrap(envs):
        return lits_gym.SB3VecEnv(lits_gym.NativeVectorEnv(envs))

    model = MaskablePPO("MlpPolicy", wrap([TASKS["association"].make_env(scenario=SMALL)]), n_steps=64)
    model.learn(64)
    WrappedModelPolicy(model.policy, wrap, {}, 12, 2).save(model, Path("model.zip"), with_wrappers=True)
    assert "The -v2 environment is played by sb3:model.zip, best-response." in notes(
        compared("sb3:model.zip")
    )


@pytest.mark.parametrize("overload", ["masked", "priced"])
@pytest.mark.parametrize("objective", [None, "proportional-fair"])
def test_a_v2_policy_gets_from_compare_what_it_gets_from_play(overload, objective):
    settings = {"channel_error_db": 4, "overload": overload, "objective": objective, "repair": "cheapest"}
    row = compared(Draws(2), "joint", seed=5, set=settings).rows[0]
    info = play(gymnasium.make(JOINT_V2, scenario=SMALL, **settings), Draws(2), 5)
    assert row["objective"] == pytest.approx(info["objective"])
    assert row["overload_mbps"] == pytest.approx(info["overload_before_repair_mbps"])
    assert row["overload_mbps"] > 0


def test_everyone_decides_on_one_estimate_and_is_scored_on_the_truth():
    players = {f"v{version}": Draws(version) for version in range(3)}
    table = compared(players, "joint", seed=5, samples=2, set={"channel_error_db": 4, "rounds": 1})
    estimate = estimate_of(truth := generate(SMALL, 5), 4, 5)
    seen = [instance for each in players.values() for instance in each.seen]
    assert [np.array_equal(each.access_snr, estimate.access_snr) for each in seen] == [True] * 6
    decided = solve(estimate, "tuasa-smpc")
    assert score(truth, decided).violations == ["9d"]
    assert values(table)["tuasa-smpc"] == pytest.approx(score(truth, repair(truth, decided)).objective)


@pytest.mark.parametrize("version", [0, 1, 2])
def test_the_best_sample_is_chosen_on_the_estimate_by_the_users_objective(version):
    truth, misled = generate(SMALL, 0), 0
    for seed in range(4):
        estimate, settings = estimate_of(truth, 6, seed), {"objective": "proportional-fair", "sweeps": 1}
        samples = [
            solve(estimate, Draws(version), "association", seed=seed + n, **settings) for n in range(5)
        ]
        chosen = repair(truth, max(samples, key=lambda each: fairness(estimate, each)))
        found = solve(
            truth, Draws(version), "association", seed=seed, samples=5, channel_error_db=6, **settings
        )
        assert found.users == chosen.users
        misled += fairness(truth, chosen) < max(fairness(truth, repair(truth, each)) for each in samples)
    assert misled  # so that a choice on the truth would show


@pytest.mark.parametrize("version", [0, 1])
def test_the_cheapest_repair_goes_by_the_utility_in_older_versions_too(version):
    instance, player = generate(SMALL, 1), Draws(version)
    utility = Utility(lambda rates: np.arange(1, 25) * np.log1p(rates))
    found = solve(instance, player, "association", objective=utility, repair="cheapest")
    assert found == repair(instance, player.env.unrepaired, "cheapest", utility) != player.env.allocation


def test_a_solver_takes_the_objective_and_the_repair_and_warns_of_rounds(capsys):
    lits_gym.save_instance(instance := generate(SMALL, 2), "a.npz")
    cheapest = solve(instance, "greedy", repair="cheapest", objective="proportional-fair")
    assert fairness(instance, cheapest) > fairness(instance, solve(instance, "greedy"))
    flags = "--policy greedy --repair cheapest --objective proportional-fair --rounds 2 --out-dir ."
    with pytest.warns(InputWarning, match="rounds has no effect"):
        assert main(["solve", "a.npz", *flags.split()]) == 0
    assert lits_gym.load_allocation("a.json") == cheapest
    assert capsys.readouterr().out.endswith(f"(proportional-fair) {fairness(instance, cheapest):.1f}\n")
    assert main(["score", "a.npz", "a.json", "--json", "--objective", "proportional-fair"]) == 0
    assert json.loads(capsys.readouterr().out)["own_objective"] == pytest.approx(fairness(instance, cheapest))


def test_rounds_reach_a_policy_that_plays():
    env = gymnasium.make(JOINT_V1, instance=(instance := generate(SMALL, 0)), rounds=2)
    play(env, Draws(1), 0)
    assert solve(instance, Draws(1), rounds=2) == env.unwrapped.allocation != solve(instance, Draws(1))


def test_a_utility_is_the_same_by_name_by_file_and_as_an_object():
    Path("mine.py").write_text(FAIR)
    given = "Proportional-Fair", "mine.py:fair", Utility(lambda rates: 5 * np.log1p(rates))
    first, *others = (values(compared(["greedy", "ppo"], set={"objective": each})) for each in given)
    assert others == [pytest.approx(first)] * 2
    instance = generate(SMALL, 0)
    assert first["greedy"] == pytest.approx(fairness(instance, solve(instance, "greedy", "association")))


def test_the_episodes_of_a_named_objective_are_kept(monkeypatch):
    first = values(compared("greedy", set={"objective": "qos:4"}, out="out"))
    monkeypatch.setattr(comparison, "measure", None)
    assert values(compared("greedy", set={"objective": "qos:4"}, out="out")) == first


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (Utility(lambda rates: rates * np.nan, "odd"), "odd returned NaN"),
        ("qos:x4.", "least rate"),
        ("fair", "fair"),
        ("mine.py:short", "utility short must return"),
    ],
)
def test_a_bad_objective_is_refused_before_anyone_plays(objective, cause):
    player = Draws(0)
    Path("mine.py").write_text(FAIR + "short = lits_gym.Utility(lambda r: r[:3])")
    with pytest.raises(InputError, match=cause):
        compared(player, set={"objective": objective})
    with pytest.raises(InputError, match=cause):
        solve(generate(SMALL, 0), player, objective=objective)
    assert not player.seen


def test_a_line_names_the_rows_that_did_not_follow_the_objective():
    def trained_on(objective):
        shipped = make_policy("ppo")
        return Agent(shipped.scorers, {"environment": shipped.environment | {"objective": objective}})

    policies = {"same": trained_on("qos:4"), "other": trained_on("qos:8"), "new": Draws(2), "old": Draws(1)}
    policies |= {name: name for name in ("ppo", "local-search", "anneal")}
    table = compared(policies, set={"objective": "qos:4.0"}, moves=1000)
    assert notes(table)[-3:] == [
        "These rows did not follow the objective qos:4: other (trained on qos:8), ppo, tuasa.",
        "These were shown its gains, on -v2: new.",
        "These were not shown its gains: old.",
    ]
    assert notes(table)[-3] in repr(table)
    assert notes(table)[-3] in table._repr_markdown_()


def test_a_line_names_the_rows_that_a_setting_of_the_episodes_does_not_reach():
    table = compared("greedy", "backhaul", set={"weights": [1, 0, 2, 1], "equal_power": True})
    assert notes(table)[0].endswith("lack weights and equal_power: greedy, smpc.")
    assert "not weighted" in notes(table)[1]


def test_no_built_in_row_follows_a_function_of_rates():
    def slowest(rates):
        return rates.cell_mbps.min()

    table = compared(["local-search", Draws(2)], None, set={"objective": slowest})
    assert notes(table)[-3].endswith("slowest: local-search, tuasa-smpc, best-response.")
    assert notes(table)[-2] == "These were not shown its gains: Draws."
    assert "would follow a Utility" in notes(table)[-1]
    assert table["tables"][1]["notes"][-1] == "This table is of backhaul capacity, not of slowest."


def test_local_search_is_in_the_default_tables_with_users():
    joint, backhaul = compared(task=None, scenario="tiny", set={"repair": "cheapest"})["tables"]
    assert ["local-search" in [row["policy"] for row in each["rows"]] for each in (joint, backhaul)] == [
        True,
        False,
    ]
    assert len(compared(task=None, scenario="tiny", set={"objective": "qos:4"})["tables"]) == 1
    found = values(compared(task="pass-joint", set={"duration_s": 10}))
    assert found["local-search"] > found["best-response"]


@pytest.mark.parametrize("task", ["association", "backhaul"])
@pytest.mark.parametrize("objective", ["qos:4", Utility(np.sqrt)])
def test_gaps_go_by_a_utility(task, objective):
    table = compared("greedy", task, scenario="tiny", gaps=True, moves=20_000, set={"objective": objective})
    rows = {row["policy"]: row for row in table.rows}
    assert rows["anneal"]["gap_to_exact"] == pytest.approx(0, abs=1e-3)
    assert rows["greedy"]["gap_to_anneal"] == pytest.approx(
        1 - values(table)["greedy"] / values(table)["anneal"]
    )
    assert "gap_to_bound" not in rows["anneal"]
    with pytest.raises(InputError, match="no function of Rates"):
        compared("greedy", task, gaps=True, set={"objective": lambda rates: 0.0})
