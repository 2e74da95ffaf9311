"""The traffic task: the defaults, knowing the future, the load, and where the agent never trained."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.results.bench import FIGURES, Bench, verdict
from lits_gym import load_scenario
from lits_gym.drawing.charts import COLOURS, new_figure, save_figure
from lits_gym.envs.tasks import TASKS
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.measuring import compare
from lits_gym.experiments.report import markdown, metric_text, ratio_text, shown_columns
from lits_gym.experiments.statistics import Interval
from lits_gym.experiments.table import Table
from lits_gym.runtime.storage import write_csv

_POLICIES = ("ppo", TASKS["traffic"].baselines.expert, *TASKS["traffic"].baselines.others)
_MAIN_METRICS = {"cost_mbps": "cost", "loss": "loss", "delay_s": "delay"}
_LOADS_MBPS = (60, 100, 140, 180, 220)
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
    table = bench.compare("traffic", "traffic", _POLICIES)
    metrics = [{"policy": f"`{policy}`", **shown_columns(table, policy)} for policy in _POLICIES]
    ratios = [
        {"agent ÷": f"`{policy}`"}
        | {text: _judged(table.ratio("ppo", policy, name)) for name, text in _MAIN_METRICS.items()}
        for policy in _POLICIES[1:]
    ]
    return f"{markdown(metrics)}\n{markdown(ratios)}"


def against_clairvoyant(bench: Bench) -> str:
    others = ("headroom", "ppo", "best-response", "smpc")
    table = bench.compare("traffic", "traffic", ("clairvoyant", *others))
    rows = [
        {"policy": f"`{policy}`"}
        | {
            TASKS["traffic"].columns.printed[name].heading: metric_text(table, policy, name)
            for name in _MAIN_METRICS
        }
        | {
            "`clairvoyant`'s cost ÷ its": ratio_text(table.ratio("clairvoyant", policy))
            if policy in others
            else ""
        }
        for policy in ("clairvoyant", *others)
    ]
    return markdown(rows)


def against_load(bench: Bench) -> str:
    tables = [_few(bench, _POLICIES, offered_mbps=load) for load in _LOADS_MBPS]
    figure, rows = new_figure(10.0, 3.8), []
    panels = (("loss", 100.0, "loss (%)"), ("delay_s", 1.0, "mean delay (s)"))
    for axes, (name, scale, label) in zip(figure.subplots(1, 2), panels, strict=True):
        for index, policy in enumerate(_POLICIES):
            mean, _, high = scale * np.array([table.mean(policy, name) for table in tables]).T
            look = {"color": COLOURS[index], "marker": "os^Dvx"[index], "zorder": 9 - index, "label": policy}
            axes.errorbar(_LOADS_MBPS, mean, high - mean, linewidth=1.2, markersize=4, capsize=2, **look)
        axes.set(
            xlabel="mean offered load of a terminal (Mbit/s)",
            ylabel=label,
            xticks=_LOADS_MBPS,
            ylim=(0, None),
        )
    figure.axes[0].legend(fontsize=8)
    for load, table in zip(_LOADS_MBPS, tables, strict=True):
        rows += [
            {"offered_mbps": load, "policy": policy}
            | {name: round(table.mean(policy, name).mean, 4) for name in ("loss", "delay_s")}
            for policy in _POLICIES
        ]
    save_figure(figure, FIGURES / "traffic-load.png")
    write_csv(FIGURES / "traffic-load.csv", rows)
    return (
        "![Loss and delay against the offered load](figures/traffic-load.png)\n\n"
        f"Seeds 0–{_FEW_PASSES - 1}, with 95% intervals ([CSV](figures/traffic-load.csv)).\n"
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
