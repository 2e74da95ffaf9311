"""PPO from raw channels, by `train/gnn.py`: three seeds, the untrained network, and one without messages."""

import functools

import lits_gym
from benchmarks.results.bench import SEEDS, Bench
from lits_gym.experiments.comparison import Comparison
from lits_gym.experiments.measuring import compare
from lits_gym.experiments.report import markdown, ratio_text
from train import gnn

# The task, the preset that it trains on, and what the test changes
_CASES: dict[str, tuple[str, str, dict[str, int]]] = {
    "association": ("association", "paper", {}),
    "the same models, 450 users": ("association", "paper", {"users": 450}),
    "backhaul": ("backhaul", "paper", {}),
    "joint": ("joint", "paper", {}),
    "joint, on `storm`": ("joint", "storm", {}),
}


def learn_without_messages(run: lits_gym.Run) -> None:
    gnn.learn(run, has_messages=False)


def graph_network(bench: Bench) -> str:
    rows: dict[str, dict[str, str]] = {}
    whole, ablated = (
        functools.partial(lits_gym.train_command, learn, defaults=gnn.DEFAULTS)
        for learn in (gnn.learn, learn_without_messages)
    )
    for heading, (task, preset, changes) in _CASES.items():
        name, flags = f"gnn-{task}-{preset}", f"--task {task} --scenario {preset}"
        runs = bench.train(name, flags, SEEDS, whole)
        (plain,) = bench.train(f"{name}-plain", flags, SEEDS[:1], ablated)
        policies = {f"seed {seed}": f"sb3:{run}/model.zip" for seed, run in zip(SEEDS, runs, strict=True)}
        policies["seed 0, without messages"] = f"sb3:{plain}/model.zip"
        policies["untrained"] = f"sb3:{runs[0]}/untrained/model.zip"
        policies |= {f"`{each}`": each for each in ("best-response", "local-search")}
        plan = Comparison(task, preset, lits_gym.load_scenario(preset, **changes), policies)
        table = compare(plan, bench.workers, bench.work / "jobs")
        cells = {label: ratio_text(table.ratio(label)) for label in policies}
        seconds = (table.mean(each, "seconds").mean for each in ("seed 0", "`local-search`"))
        cells["times of seed 0 and `local-search`, s"] = ", ".join(f"{each:.2f}" for each in seconds)
        for label, cell in cells.items():
            rows.setdefault(label, {"÷ the paper's algorithm": label})[heading] = cell
    return markdown(list(rows.values()))
