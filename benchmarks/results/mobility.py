"""Moving users: the stock learners and the baselines, and the shipped agent away from its preset."""

from typing import Any

import numpy as np

from benchmarks.results.bench import SEEDS, Bench
from lits_gym import Utility, load_scenario
from lits_gym.envs.tasks import TASKS
from lits_gym.envs.tasks.mobility.rules import TunedRule
from lits_gym.envs.tasks.mobility.tuning import tune
from lits_gym.envs.tasks.settings import split_settings
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.measuring import compare
from lits_gym.experiments.report import markdown, metric_text, ratio_text

_TASK = TASKS["mobility"]
_WEIGHTED = Utility(lambda rates: np.where(np.arange(100) < 20, 15, 5) * np.log1p(rates), "weighted")
# The preset, what is changed, and whether the rule is tuned anew
_CHANGES: dict[str, tuple[str, dict[str, Any], bool]] = {
    "`paper`, 300 users": ("paper", {}, True),
    "`deployed`, 300 users": ("deployed", {}, False),
    "`movement=waypoints speeds_km_per_h=120`": (
        "mobility",
        {"movement": "waypoints", "speeds_km_per_h": 120},
        False,
    ),
    "`objective=qos:4`": ("mobility", {"objective": "qos:4"}, False),
    "`objective=proportional-fair`": ("mobility", {"objective": "proportional-fair"}, False),
    "the same, where 20 users count three times": ("mobility", {"objective": _WEIGHTED}, False),
}


def learners(bench: Bench) -> str:
    ppo = bench.train("mobility-ppo", "--task mobility", SEEDS)
    policies = {"PPO, as shipped": "ppo", "PPO, untrained": str(ppo[0] / "untrained")}
    for name in "dqn", "sac":
        (folder,) = bench.train(f"mobility-{name}", f"--task mobility --algorithm {name}", (0,))
        policies |= {name.upper(): str(folder), f"{name.upper()}, untrained": str(folder / "untrained")}
    rules = ["strongest", "a3", "tuned-rule", "central"]
    table = bench.compare("mobility", "mobility", policies | {each: each for each in rules})
    names = {each: f"`{each}`" if each in rules else each for each in table.metrics}
    ratios = [
        {"policy": name, "objective": metric_text(table, each, "objective")}
        | {f"÷ `{other}`": ratio_text(table.ratio(each, other)) for other in ("a3", "tuned-rule")}
        for each, name in names.items()
    ]
    others = [
        {"policy": names[each]}
        | {
            column.heading: metric_text(table, each, key)
            for key, column in _TASK.columns.printed.items()
            if key != "objective"
        }
        for each in ("PPO, as shipped", *rules)
    ]
    return f"{markdown(ratios)}\n{markdown(others)}"


def central_critic(bench: Bench) -> str:
    runs = {}
    for rewards, suffix, change in ("difference", "", ""), ("shared", "-shared", "--set rewards=shared"):
        for name in "ppo", "mappo":
            flags = f"--task mobility --algorithm {name} {change}"
            runs[rewards, name] = list(map(str, bench.train(f"mobility-{name}{suffix}", flags, SEEDS)))
    policies = {" ".join(key): folders for key, folders in runs.items()}
    table = bench.compare("mobility", "mobility", policies)
    rows = [
        {"reward": rewards, "learner": name.upper()}
        | {
            f"seed {seed}": f"{table.ratio(each, 'tuned-rule').mean:.3f}"
            for seed, each in zip(SEEDS, table.seeds[f"{rewards} {name}"], strict=True)
        }
        | {
            "all three": ratio_text(table.ratio(f"{rewards} {name}", "tuned-rule")),
            "÷ PPO": ratio_text(table.ratio(f"{rewards} {name}", f"{rewards} ppo")) if name != "ppo" else "",
        }
        for rewards, name in runs
    ]
    return markdown(rows)


def unseen(bench: Bench) -> str:
    rows = []
    for change, (preset, given, is_tuned_anew) in _CHANGES.items():
        changes, settings = split_settings(_TASK, given)
        scenario = load_scenario(preset, **changes)
        rule: Any = TunedRule(
            [*tune(scenario, settings, 3, 0, bench.workers)][-1][0] if is_tuned_anew else None
        )
        plan = Comparison(
            "mobility", preset, scenario, {"ppo": "ppo", "rule": rule}, 12, env_settings=settings
        )
        table = compare(plan, bench.workers, bench.work / "jobs")
        rows.append(
            {
                "change": change,
                "`ppo`'s objective": metric_text(table, "ppo", "objective"),
                "÷ `a3`": ratio_text(table.ratio("ppo")),
                "÷ `tuned-rule`": ratio_text(table.ratio("ppo", "tuned-rule")),
                "÷ the rule tuned for it": ratio_text(table.ratio("ppo", "rule")) if is_tuned_anew else "",
            }
        )
    return markdown(rows)
