"""Every row of a table, and `solve`, under another objective, repair rule or channel error."""

import json
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from envs.catalogue import SMALL
from sb3_contrib import MaskablePPO

import lits_gym
from lits_gym import InputError, InputWarning, Utility, generate, make_policy, play, repair, score, solve
from lits_gym.cli import main
from lits_gym.envs.tasks import TASKS
from lits_gym.experiments import measuring, outputs
from lits_gym.network.estimate import estimate_of
from lits_gym.policies.agent import Agent
from lits_gym.policies.env_arguments import env_for

JOINT, ASSOCIATION = "lits_gym/LITS-v3", "lits_gym/Association-v2"
FAIR = "import numpy as np\nimport lits_gym\nfair = lits_gym.Utility(lambda r: 5 * np.log1p(r))\n"


class Draws:
    """Any open action, by the episode's seed. It keeps the instances that it decided on."""

    def __init__(self):
        self.seen = []

    def reset(self, env):
        self.env, self.rng = env, env.episode_rng()
        self.seen.append(env.instance)

    def act(self, observation, mask):
        return self.rng.choice(np.flatnonzero(mask))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(outputs, "save_tables", lambda *_: None)
    monkeypatch.setattr(outputs, "save_user_rates", lambda *_: None)


def compared(policies=(), task="association", **options):
    return lits_gym.compare(policies, task, **{"scenario": SMALL, "episodes": 1, "workers": 1} | options)


def values(table):
    return {row["policy"]: row["objective"] for row in table.rows}


def notes(table):
    return table["tables"][0]["notes"]


def fairness(instance, allocation):
    return 5 * np.log1p(score(instance, allocation).user_rate_mbps).sum()


class ActionOne(lits_gym.Policy):
    """Takes the action that the manual calls the best response."""

    def act(self, observation, mask):
        self.actions = len(mask)
        return 1 if mask[1] else 0


@pytest.mark.parametrize("settings", [{}, {"shortlist": 4}, {"overload": "priced", "objective": "qos:4"}])
@pytest.mark.parametrize("rivals", [[], ["greedy"], ["untrained", "local-search"]])
def test_every_row_plays_the_tasks_environment_with_the_tables_settings(rivals, settings):
    table = compared([own := ActionOne(), *rivals], "joint", set=settings)
    assert own.actions == settings.get("shortlist", 12)
    env = gymnasium.make(JOINT, scenario=SMALL, **settings)
    for label, policy in ("ActionOne", own), ("best-response", make_policy("best-response")):
        assert values(table)[label] == pytest.approx(play(env, policy, 0)["objective"])
    assert not any("-v" in each for each in notes(table))


def test_a_form_of_action_that_a_row_cannot_play_is_refused():
    with pytest.raises(
        InputError, match="row ppo: the policy plays with actions=multi-discrete, not discrete"
    ):
        compared("ppo", "mobility", set={"actions": "discrete"})


def test_an_agent_without_a_backhaul_scorer_gets_no_backhaul_table():
    shipped = make_policy("ppo")
    turns = lits_gym.Turn.USER, lits_gym.Turn.JOINT_ANTENNA
    agent = Agent({turn: shipped.scorers[turn] for turn in turns}, shipped.origin)
    assert [each["task"] for each in compared(agent, None)["tables"]] == ["joint"]


@pytest.mark.parametrize("task", ["traffic", "pass", "pass-joint"])
def test_a_refused_setting_is_offered_only_on_tasks_that_take_it(task):
    with pytest.raises(InputError, match=r"which is for joint, association, backhaul, mobility$"):
        compared(task=task, set={"objective": "qos:4"})


def test_local_search_and_solvers_get_their_own_arguments():
    search, joint = make_policy("local-search"), TASKS["joint"]
    usual, given = env_for(search, joint), env_for(search, joint, shortlist=8, sweeps=2)
    assert (usual.shortlist, usual.sweeps, given.shortlist, given.sweeps) == (None, 100, 8, 2)
    in_pass = env_for(search, TASKS["pass-joint"], shortlist=8)
    assert (in_pass.shortlist, in_pass.sweeps, in_pass.user_sweeps) == (8, 2, 100)
    assert env_for(make_policy("greedy"), joint).overload == "priced"
    assert env_for(make_policy("greedy"), joint, overload="masked").overload == "masked"


@pytest.mark.parametrize("shortlist", [12, 7, None])
def test_a_model_plays_the_shortlist_that_it_learned_on(shortlist):
    env = gymnasium.make(ASSOCIATION, scenario=SMALL, shortlist=shortlist)
    MaskablePPO("MlpPolicy", env, seed=0).save("model")
    policy = make_policy("sb3:model.zip")
    assert env_for(policy, TASKS["association"], scenario=SMALL).shortlist == shortlist
    assert values(compared("sb3:model.zip"))["sb3:model.zip"] == pytest.approx(
        play(env, policy, 0)["objective"]
    )


@pytest.mark.parametrize("overload", ["masked", "priced"])
@pytest.mark.parametrize("objective", [None, "proportional-fair"])
def test_a_policy_gets_from_compare_what_it_gets_from_play(overload, objective):
    settings = {"channel_error_db": 4, "overload": overload, "objective": objective, "repair": "cheapest"}
    row = compared(Draws(), "joint", seed=4, set=settings).rows[0]
    info = play(gymnasium.make(JOINT, scenario=SMALL, **settings), Draws(), 4)
    assert row["objective"] == pytest.approx(info["objective"])
    assert row["overload_mbps"] == pytest.approx(info["overload_before_repair_mbps"])
    assert row["overload_mbps"] > 0


def test_everyone_decides_on_one_estimate_and_is_scored_on_the_truth():
    players = {label: Draws() for label in "abc"}
    table = compared(players, "joint", seed=5, samples=2, set={"channel_error_db": 4, "rounds": 1})
    estimate = estimate_of(truth := generate(SMALL, 5), 4, 5)
    seen = [instance for each in players.values() for instance in each.seen]
    assert [np.array_equal(each.access_snr, estimate.access_snr) for each in seen] == [True] * 6
    decided = solve(estimate, "tuasa-smpc")
    assert score(truth, decided).violations == ["9d"]
    assert values(table)["tuasa-smpc"] == pytest.approx(score(truth, repair(truth, decided)).objective)


def test_the_best_sample_is_chosen_on_the_estimate_by_the_users_objective():
    truth, misled = generate(SMALL, 0), 0
    for seed in range(4):
        estimate, settings = estimate_of(truth, 6, seed), {"objective": "proportional-fair", "sweeps": 1}
        samples = [solve(estimate, Draws(), "association", seed=seed + n, **settings) for n in range(5)]
        chosen = repair(truth, max(samples, key=lambda each: fairness(estimate, each)))
        found = solve(truth, Draws(), "association", seed=seed, samples=5, channel_error_db=6, **settings)
        assert found.users == chosen.users
        misled += fairness(truth, chosen) < max(fairness(truth, repair(truth, each)) for each in samples)
    assert misled  # so that a choice on the truth would show


def test_a_solver_takes_the_objective_and_the_repair_and_warns_of_rounds(capsys):
    lits_gym.save_instance(instance := generate(SMALL, 2), "a.npz")
    cheapest = solve(instance, "greedy", repair="cheapest", objective="proportional-fair")
    assert fairness(instance, cheapest) > fairness(instance, solve(instance, "greedy", repair="slowest"))
    flags = "--policy greedy --repair cheapest --objective proportional-fair --rounds 2 --out-dir ."
    with pytest.warns(InputWarning, match="rounds has no effect"):
        assert main(["solve", "a.npz", *flags.split()]) == 0
    assert lits_gym.load_allocation("a.json") == cheapest
    assert capsys.readouterr().out.endswith(f"(proportional-fair) {fairness(instance, cheapest):.1f}\n")
    assert main(["score", "a.npz", "a.json", "--json", "--objective", "proportional-fair"]) == 0
    assert json.loads(capsys.readouterr().out)["own_objective"] == pytest.approx(fairness(instance, cheapest))


def test_rounds_reach_a_policy_that_plays():
    env = gymnasium.make(JOINT, instance=(instance := generate(SMALL, 0)), rounds=2)
    play(env, Draws(), 0)
    assert solve(instance, Draws(), rounds=2) == env.unwrapped.allocation != solve(instance, Draws())


def test_a_utility_is_the_same_by_name_by_file_and_as_an_object():
    Path("mine.py").write_text(FAIR)
    given = "Proportional-Fair", "mine.py:fair", Utility(lambda rates: 5 * np.log1p(rates))
    first, *others = (values(compared(["greedy", "ppo"], set={"objective": each})) for each in given)
    assert others == [pytest.approx(first)] * 2
    instance = generate(SMALL, 0)
    assert first["greedy"] == pytest.approx(fairness(instance, solve(instance, "greedy", "association")))


def test_the_episodes_of_a_named_objective_are_kept(monkeypatch):
    first = values(compared("greedy", set={"objective": "qos:4"}, out="out"))
    monkeypatch.setattr(measuring, "measure", None)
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
    player = Draws()
    Path("mine.py").write_text(FAIR + "short = lits_gym.Utility(lambda r: r[:3])")
    with pytest.raises(InputError, match=cause):
        compared(player, set={"objective": objective})
    with pytest.raises(InputError, match=cause):
        solve(generate(SMALL, 0), player, objective=objective)
    assert not player.seen


def test_a_line_names_the_rows_that_did_not_follow_the_objective():
    def trained_on(objective):
        shipped = make_policy("ppo")
        return Agent(shipped.scorers, {"environment": {"shortlist": 12, "objective": objective}})

    # `ppo` learned qos:4 beside the paper's objective.
    policies = {"same": trained_on("qos:4"), "other": trained_on("qos:8"), "plain": trained_on(None)}
    policies |= {"new": Draws()}
    policies |= {name: name for name in ("ppo", "local-search", "anneal")}
    table = compared(policies, set={"objective": "qos:4.0"}, moves=1000)
    assert notes(table)[-2:] == [
        "These rows did not follow the objective qos:4: other (trained on qos:8), plain, tuasa.",
        "These were shown its gains: new.",
    ]
    assert notes(table)[-2] in repr(table)
    assert notes(table)[-2] in table._repr_markdown_()


def test_a_line_names_the_rows_that_a_setting_of_the_episodes_does_not_reach():
    table = compared("greedy", "backhaul", set={"weights": [1, 0, 2, 1], "equal_power": True})
    assert notes(table)[0].endswith("lack weights and equal_power: greedy, smpc.")
    assert "not weighted" in notes(table)[1]


def test_the_searches_follow_a_function_of_rates_and_the_blind_rows_are_named():
    def slowest(rates):
        return rates.cell_mbps.min()

    table = compared(["local-search", "anneal:2000", "greedy", Draws()], None, set={"objective": slowest})
    assert notes(table)[-2].endswith("slowest: greedy, tuasa-smpc.")
    assert notes(table)[-1] == "These were shown its gains: Draws."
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


def test_under_a_function_the_gap_is_to_annealing_alone():
    def squares(rates):
        return rates.user_mbps @ rates.user_mbps

    table = compared(
        "greedy", "association", scenario="tiny", gaps=True, moves=20_000, set={"objective": squares}
    )
    gap = 1 - values(table)["greedy"] / values(table)["anneal"]
    assert table.rows[0]["gap_to_anneal"] == pytest.approx(gap) and gap > 0
    assert "gap_to_exact" not in table.rows[0]
