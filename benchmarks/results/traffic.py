"""The traffic task: its defaults, and where the agent never trained."""

from collections.abc import Sequence
from typing import Any

from benchmarks.results.bench import Bench, verdict
from lits_gym import load_scenario
from lits_gym.envs.tasks import TASKS
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.measuring import compare
from lits_gym.experiments.report import markdown, metric_text, ratio_text
from lits_gym.experiments.statistics import Interval
from lits_gym.experiments.table import Table

_POLICIES = (
    *("smpc", "longest-view", "max-weight", "best-response", "headroom"),
    *("untrained", "ppo", "clairvoyant"),
)
_METRICS = "cost_mbps", "loss", "delay_s", "handovers"
_FEW_PASSES = 12
_RAIN = load_scenario("deployed")
_UNSEEN: dict[str, dict[str, Any]] = {
    "`offered_mbps=60`": {"offered_mbps": 60},
    "`offered_mbps=220`": {"offered_mbps": 220},
    "`handover_s=0.2`": {"handover_s": 0.2},
    "`handover_s=10`": {"handover_s": 10},
    "the rain cells of `deployed`": {
        name: each for name, each in vars(_RAIN).items() if name.startswith("rain_")
    },
}


def _few(bench: Bench, policies: Sequence[str], **settings: Any) -> Table:
    arguments = {name: settings.pop(name) for name in settings.keys() & TASKS["traffic"].env_arguments()}
    scenario = load_scenario("traffic", **settings)
    comparison = Comparison("traffic", "traffic", scenario, policies, _FEW_PASSES, env_settings=arguments)
    return compare(comparison, bench.workers, bench.work / "jobs")


def _judged(ratio: Interval) -> str:
    return f"{ratio_text(ratio)}, {verdict(ratio, less_is_better=True)}"


def defaults(bench: Bench) -> str:
    table, columns = bench.compare("traffic", "traffic", _POLICIES), TASKS["traffic"].columns.printed
    return markdown(
        [
            {"policy": f"`{policy}`"}
            | {columns[name].heading: metric_text(table, policy, name) for name in _METRICS}
            | {"cost ÷ `headroom`": ratio_text(table.ratio(policy, "headroom"))}
            | {"time, s": f"{table.mean(policy, 'seconds').mean:.2f}"}
            for policy in _POLICIES
        ]
    )


def unseen(bench: Bench) -> str:
    rows = []
    for label, settings in _UNSEEN.items():
        table = _few(bench, ("ppo", "headroom"), **settings)
        row = {"change": label, "agent's loss, %": metric_text(table, "ppo", "loss")}
        rows.append(
            row
            | {
                f"cost ÷ `{other}`": _judged(table.ratio("ppo", other))
                for other in ("smpc", "best-response", "headroom")
            }
        )
    return markdown(rows)
