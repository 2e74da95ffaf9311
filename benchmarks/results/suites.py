"""The shipped agents and the baselines on the benchmark's suites."""

from benchmarks.results.bench import JOINT_PRESETS, Bench
from lits_gym import benchmark
from lits_gym.experiments.benchmark.standings import Standing
from lits_gym.experiments.benchmark.suite import load_suite, newest_suites
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.equal_time import with_equal_time_anneal
from lits_gym.experiments.report import markdown, metric_text, plus_minus, ratio_text

_ANNEAL = "annealing in equal time"


def _standing(bench: Bench, name: str, rule: str = "local-search") -> Standing:
    suite, policies = load_suite(name), {each: each for each in (rule, "untrained", "ppo")}
    settings = {"objective": suite.objective} if suite.objective else {}
    seed = suite.problems[0].seed
    plan = Comparison(suite.task, name, suite.scenario, ["ppo"], first_seed=seed, env_settings=settings)
    for anneal in with_equal_time_anneal(plan).for_own_task:  # if the task has that row
        policies[_ANNEAL] = anneal
    return benchmark(policies, name, out=bench.work / "suites", **vars(bench.workers)).standings[0]


def headline(bench: Bench) -> str:
    rows = []
    for suite in JOINT_PRESETS:
        table = _standing(bench, suite).table
        columns = {"the paper's scheme": table.reference, "`local-search`": "local-search", _ANNEAL: _ANNEAL}
        columns |= {"untrained": "untrained", "PPO": "ppo"}
        rows.append(
            {"scenario": f"`{suite}`"}
            | {heading: metric_text(table, each, "objective") for heading, each in columns.items()}
            | {"best known": f"{table.ceilings['best'].mean():.0f}"}
        )
    return markdown(rows)


def gaps(bench: Bench) -> str:
    rows = []
    for standing in (_standing(bench, name) for name in newest_suites() if load_suite(name).has_best):
        table = standing.table
        columns = {"the paper's algorithm": table.reference, "`local-search`": "local-search"}
        columns |= {_ANNEAL: _ANNEAL, "`untrained`": "untrained", "`ppo`": "ppo"}
        seconds = (table.mean(each, "seconds").mean for each in ("ppo", _ANNEAL) if each in table.metrics)
        rows.append(
            {"suite": f"`{standing.suite.name}`", "best known": f"{table.ceilings['best'].mean():.0f}"}
            | {
                heading: plus_minus(standing.gap(each), 2, 100) if each in table.metrics else ""
                for heading, each in columns.items()
            }
            | {"times of `ppo` and annealing, s": ", ".join(f"{each:.2f}" for each in seconds)}
        )
    return markdown(rows)


def passes(bench: Bench) -> str:
    rule = "smpc-forecast"
    table = _standing(bench, "pass", rule).table
    return markdown(
        [
            {
                "policy": f"`{policy}`",
                "backhaul, Mbit/s": metric_text(table, policy, table.metric),
                f"÷ `{rule}`": ratio_text(table.ratio(policy, rule)),
                "handovers": metric_text(table, policy, "handovers"),
                "time, s": f"{table.mean(policy, 'seconds').mean:.2f}",
            }
            for policy in (table.reference, "best-response", rule, "untrained", "ppo")
        ]
    )
