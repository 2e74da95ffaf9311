"""Objectives that are functions of `Rates`: the searches, PPO, and a cap on each satellite."""

from benchmarks.pages import ROOT
from benchmarks.results.bench import Bench
from lits_gym import load_scenario
from lits_gym.envs.tasks import TASKS
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.equal_time import with_equal_time_anneal
from lits_gym.experiments.measuring import compare
from lits_gym.experiments.report import markdown, metric_text, ratio_text
from lits_gym.experiments.table import Table
from lits_gym.policies.own_metrics import find_metrics

_FILE = ROOT / "examples/objectives.py"
_SEARCH_EPISODES, _LEARNED_EPISODES = 4, 10
# Under max-min every user needs a unit, so that network is small and dense.
_LEARNED = {"bits_per_joule": {}, "max_min": {"users": 60, "tscs": 8, "lscs": 8, "radius_m": 400}}


def _seconds(table: Table, policy: str) -> str:
    return f"{table.mean(policy, 'seconds').mean:.1f}"


def searches(bench: Bench) -> str:
    policies, rows = ("tuasa", "best-response", "local-search", "anneal"), []
    for name in "bits_per_joule", "rate_times_fairness", "slower_half":
        settings = {"objective": f"{_FILE}:{name}"}
        table = bench.compare(
            "association", "paper", policies, episodes=_SEARCH_EPISODES, env_settings=settings
        )
        rows.append(
            {"objective": f"`{name}`", "`anneal`": metric_text(table, "anneal", "objective")}
            | {f"`{each}` ÷ that": ratio_text(table.ratio(each, "anneal")) for each in policies[:-1]}
            | {"times of the last two, s": ", ".join(_seconds(table, each) for each in policies[-2:])}
        )
    return markdown(rows)


def learned(bench: Bench) -> str:
    rows = []
    for name, changes in _LEARNED.items():
        settings = {"objective": f"{_FILE}:{name}"}
        words = " ".join(f"{key}={value}" for key, value in (settings | changes).items())
        (run,) = bench.train(name, f"--validation-episodes 4 --set {words}", [0])
        policies = {"PPO": str(run), "untrained": str(run / "untrained"), "local-search": "local-search"}
        scenario = load_scenario("paper", **changes)
        plan = Comparison("joint", "paper", scenario, policies, _LEARNED_EPISODES, env_settings=settings)
        table = compare(with_equal_time_anneal(plan), bench.workers, bench.work / "jobs")
        rows += [
            {
                "objective": f"`{name}`",
                "policy": each if each == "PPO" else f"`{each}`",
                "value": metric_text(table, each, "objective"),
                "÷ `local-search`": ratio_text(table.ratio(each, "local-search")),
                "time, s": _seconds(table, each),
            }
            for each in table.printed
        ]
    return markdown(rows)


def cap(bench: Bench) -> str:
    table = bench.compare(
        "joint",
        "storm",
        ["local-search", "anneal"],
        episodes=_SEARCH_EPISODES,
        env_settings={"objective": f"{_FILE}:capped"},
        metrics=find_metrics(f"{_FILE}:excess_mbps", TASKS["joint"]),
    )
    columns = {"sum rate, Mbit/s": "sum_rate_mbps", "users": "users", "excess, Mbit/s": "excess_mbps"}
    return markdown(
        [
            {"policy": f"`{each}`"}
            | {heading: metric_text(table, each, name) for heading, name in columns.items()}
            | {"time, s": _seconds(table, each)}
            for each in table.printed
        ]
    )
