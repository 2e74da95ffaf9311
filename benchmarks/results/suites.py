"""The shipped agents and the baselines on the benchmark's suites."""

from benchmarks.results.bench import Bench
from lits_gym import benchmark
from lits_gym.experiments.benchmark.standings import Standing
from lits_gym.experiments.benchmark.suite import load_suite, newest_suites
from lits_gym.experiments.report import markdown, metric_text, plus_minus, ratio_text

_AGENTS = ("untrained", "ppo")
_RULES = {"pass": "smpc-forecast", "traffic": "headroom"}  # the best baseline, where it is not local search
_PAPERS = {"traffic": "max-weight"}  # the paper's scheme, where the task's expert is blind to what counts
_HEADLINE = {"paper": "objective", "storm": "objective", "deployed": "objective", "traffic": "loss"}


def _strongest_rule(suite: str) -> str:
    return _RULES.get(suite, "local-search")


def _standing(bench: Bench, suite: str) -> Standing:
    policies = [_strongest_rule(suite), *filter(None, [_PAPERS.get(suite)]), *_AGENTS]
    return benchmark(policies, suite, out=bench.work / "suites", **vars(bench.workers)).standings[0]


def headline(bench: Bench) -> str:
    rows = []
    for suite, figure in _HEADLINE.items():
        table = _standing(bench, suite).table
        columns = {
            "the paper's scheme": _PAPERS.get(suite, table.reference),
            "the rule": _strongest_rule(suite),
        }
        columns |= {f"`{each}`": each for each in _AGENTS}
        row = {"suite": f"`{suite}`, {'% lost' if figure == 'loss' else figure}"}
        row |= {heading: metric_text(table, each, figure) for heading, each in columns.items()}
        best = table.ceilings.get("best")
        rows.append(row | {"best known": "" if best is None else f"{best.mean():.0f}"})
    return markdown(rows)


def gaps(bench: Bench) -> str:
    rows = []
    for standing in (_standing(bench, name) for name in newest_suites() if load_suite(name).has_best):
        table = standing.table
        columns = {"expert": table.reference} | {
            f"`{each}`": each for each in ("best-response", "local-search", *_AGENTS)
        }
        rows.append(
            {"suite": f"`{standing.suite.name}`", "best known": f"{table.ceilings['best'].mean():.0f}"}
            | {heading: plus_minus(standing.gap(each), 2, 100) for heading, each in columns.items()}
            | {"`ppo`'s time ÷ expert's": plus_minus(standing.time_ratio("ppo"), 2)}
        )
    return markdown(rows)


def passes(bench: Bench) -> str:
    rows = []
    for suite, rule in _RULES.items():
        table = (standing := _standing(bench, suite)).table
        rows += [
            {
                "suite and policy": f"`{standing.suite.name}`, `{policy}`",
                "backhaul or cost, Mbit/s": metric_text(table, policy, table.metric),
                "÷ `smpc`": ratio_text(table.ratio(policy)),
                "÷ best rule": ratio_text(table.ratio(policy, rule)),
                "handovers": metric_text(table, policy, "handovers"),
                "time ÷ `smpc`'s": plus_minus(standing.time_ratio(policy), 2),
            }
            for policy in (table.reference, "best-response", rule, *_AGENTS)
        ]
    return markdown(rows)
