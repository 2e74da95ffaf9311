"""Quality against time, for every policy."""

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from benchmarks.results.bench import FIGURES, JOINT_PRESETS, Bench
from lits_gym import load_scenario
from lits_gym.drawing.charts import COLOURS, new_figure, save_figure
from lits_gym.envs.tasks import TASKS
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.equal_time import with_equal_time_anneal
from lits_gym.experiments.measuring import compare, compare_all
from lits_gym.experiments.report import markdown, metric_text, ratio_text
from lits_gym.experiments.statistics import ratio_interval
from lits_gym.policies.evaluation import Budget
from lits_gym.runtime.storage import write_csv

_EPISODES = 8
_PANELS = {"joint": "paper", "backhaul": "cluster"}
# What makes an episode longer, and its values
_LENGTHS = {"joint": ("rounds", (1, 2, 3, 5, 11, 23, 47)), "backhaul": ("sweeps", (2, 5, 10, 40, 160))}
_MOVES = (10_000, 30_000, 100_000, 300_000, 1_000_000, 2_000_000)
_SOLVERS = {
    "joint": ("local-search", "tuasa-smpc", "tuasa", "smpc", "greedy", "random"),
    "backhaul": ("smpc", "greedy", "random"),
}


def race(bench: Bench) -> str:
    """The shipped agent against annealing in equal time, on short episodes and on whole ones."""
    rows = []
    lengths: dict[str, dict[str, int]] = {"`rounds=3`": {"rounds": 3}, "default": {}}
    for preset, (length, settings) in itertools.product(JOINT_PRESETS, lengths.items()):
        plan = Comparison(
            "joint", preset, load_scenario(preset), ["ppo", "local-search"], env_settings=settings
        )
        plan = with_equal_time_anneal(plan)
        table, (anneal,) = compare(plan, bench.workers, bench.work / "jobs"), plan.for_own_task
        times_ms = (
            f"{1e3 * table.mean(each, 'seconds').mean:.0f}" for each in ("ppo", anneal, "local-search")
        )
        rows.append(
            {
                "preset": f"`{preset}`",
                "length": length,
                "`ppo`": metric_text(table, "ppo", "objective"),
                "annealing": f"`{anneal}`",
                "÷ annealing": ratio_text(table.ratio("ppo", anneal)),
                "÷ `local-search`": ratio_text(table.ratio("ppo", "local-search")),
                "times of the three, ms": ", ".join(times_ms),
            }
        )
    return markdown(rows)


def _series(task: str) -> dict[str, list[tuple[str, Budget, dict[str, int]]]]:
    argument, lengths = _LENGTHS[task]
    return {
        "ppo, longer episodes": [("ppo", Budget(), {argument: each}) for each in lengths],
        "ppo, more samples": [("ppo", Budget(samples=each), {}) for each in (1, 3, 9)],
        "anneal": [("anneal", Budget(moves=each), {}) for each in _MOVES],
        "best-response": [("best-response", Budget(), {argument: each}) for each in lengths[:5]],
        **{name: [(name, Budget(), {})] for name in _SOLVERS[task]},
    }


def quality_against_time(bench: Bench) -> str:
    figure, rows = new_figure(11.0, 5.2), []
    panels = figure.subplots(2, len(_PANELS), sharex="col", height_ratios=(4, 1))
    for (near, far), (task, preset) in zip(panels.T, _PANELS.items(), strict=True):
        points = _measure(bench, task, preset)
        rows += points
        _draw(near, far, points)
        near.set_title(f"{task}, {preset}", loc="left")
        near.set_ylabel(
            f"{'objective' if task == 'joint' else 'backhaul capacity'} ÷ {TASKS[task].baselines.expert}"
        )
    handles = {each.get_label(): each for axes in panels[:, 0] for each in axes.containers}
    figure.legend(handles.values(), handles, fontsize=9, loc="outside right center")
    save_figure(figure, FIGURES / "quality-against-time.png")
    write_csv(FIGURES / "quality-against-time.csv", rows)
    return (
        "![Quality against time for every policy](figures/quality-against-time.png)\n\n"
        f"Seeds 0–{_EPISODES - 1}, with paired 95% intervals ([CSV](figures/quality-against-time.csv)).\n"
    )


def _measure(bench: Bench, task: str, preset: str) -> list[dict]:
    entries = [(label, *entry) for label, points in _series(task).items() for entry in points]
    scenario = load_scenario(preset)
    plans = [
        Comparison(task, preset, scenario, [policy], 1, seed, budget, env_settings=settings, is_alone=True)
        for seed in range(_EPISODES)  # so that the policies alternate
        for _, policy, budget, settings in entries
    ]
    tables = compare_all(plans, bench.workers, bench.work / "jobs", task)
    results = [
        [each.values(each.printed[0], name).item() for name in (each.metric, "seconds")] for each in tables
    ]
    table = np.reshape(results, (_EPISODES, -1, 2))
    expert = table[:, [label for label, *_ in entries].index(TASKS[task].baselines.expert), 0]
    return [
        {
            "task": task,
            "scenario": preset,
            "series": label,
            **vars(budget),
            **{"rounds": None, **settings},
            "seconds": round(table[:, index, 1].mean(), 4),
        }
        | dict(
            zip(
                ("ratio", "low", "high"), np.round(ratio_interval(table[:, index, 0], expert), 4), strict=True
            )
        )
        for index, (label, _, budget, settings) in enumerate(entries)
    ]


def _draw(near: Axes, far: Axes, points: list[dict]) -> None:
    """Policies near the expert go in the upper panel, and the simple ones, far below, in the lower."""
    for index, label in enumerate(_series("joint")):
        if not (own := [[p["seconds"], p["ratio"], p["high"]] for p in points if p["series"] == label]):
            continue
        seconds, ratio, high = np.transpose(own)
        axes, colour = near if ratio.max() > 0.99 else far, COLOURS[index] if len(own) > 1 else "black"
        style: dict[str, Any] = {"marker": "os^D*Ppvx+"[index], "markersize": 4 if len(own) > 1 else 7}
        axes.errorbar(seconds, ratio, high - ratio, color=colour, lw=1.2, capsize=2, label=label, **style)
    near.axhline(1.0, color=COLOURS[-1], linestyle="--", linewidth=1)
    far.margins(x=0.12, y=0.4)
    far.set(xscale="log", xlabel="processor time per instance (s)")
