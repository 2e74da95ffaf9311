"""The default run over several seeds, and what its ingredients are worth."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.results.bench import FIGURES, SEEDS, Bench
from lits_gym import load_agent, load_scenario
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.layout import SHARED
from lits_gym.experiments.report import markdown, metric_text, ratio_text
from lits_gym.experiments.statistics import ratio_interval
from lits_gym.experiments.table import Table
from lits_gym.policies.agent import Agent, Scorer
from lits_gym.policies.agent_file import save_agent
from lits_gym.policies.evaluation import Budget

_EPISODES, _ANNEAL_MOVES = 30, 1_000_000
_OBJECTIVES = {"proportional-fair": "proportional-fair", "qos-4": "qos:4"}


def _players(runs: Sequence[Path]) -> dict[str, str]:
    """By the label of each row."""
    trained = {f"seed {seed}": str(run) for seed, run in enumerate(runs)}
    return trained | {"`untrained`": "untrained", "`local-search`": "local-search"}


def _joint_row(table: Table, label: str, policy: str) -> dict[str, str]:
    return {"": label, "objective": metric_text(table, policy, "objective")} | {
        f"÷ `{other}`": ratio_text(table.ratio(policy, other)) for other in ("best-response", "local-search")
    }


def default_run(bench: Bench) -> str:
    players = _players(runs := bench.train("default", "", SEEDS))
    joint, backhaul = (bench.compare(task, "paper", [*players.values()]) for task in ("joint", "backhaul"))
    rows = [
        _joint_row(joint, label, policy)
        | {"÷ `tuasa-smpc`": ratio_text(joint.ratio(policy))}
        | {"backhaul task ÷ `smpc`": ratio_text(backhaul.ratio(policy))}
        for label, policy in players.items()
    ]
    shutil.copyfile(runs[0].parent / "curves.png", FIGURES / "learning-curves.png")
    return markdown(rows)


def default_run_elsewhere(bench: Bench) -> str:
    players = _players(bench.train("default", "", SEEDS))
    players["`best-response`"] = "best-response"
    del players["`local-search`"]
    rows = [{"÷ `local-search`": label} for label in players]
    for preset in "storm", "paper-3kb", "deployed":
        policies = ["local-search", *players.values()]
        rule, *others = bench.measure("joint", load_scenario(preset), policies, _EPISODES)
        for row, each in zip(rows, others, strict=True):
            row[f"`{preset}`"] = ratio_text(ratio_interval(each, rule))
    return markdown(rows)


def objective_runs(bench: Bench) -> str:
    rows = []
    for name, objective in _OBJECTIVES.items():
        players = _players(bench.train(name, f"--set objective={objective}", SEEDS[:1]))
        table = bench.compare(
            "joint",
            "paper",
            [*players.values(), "anneal"],
            budget=Budget(moves=_ANNEAL_MOVES),
            env_settings={"objective": objective},
        )
        rows += [
            _joint_row(table, f"`{objective}`, {label}", policy)
            | {"÷ `anneal`": ratio_text(table.ratio(policy, "anneal"))}
            for label, policy in players.items()
        ]
    return markdown(rows)


def ablation(bench: Bench) -> str:
    """Each row is paired by instance with the default run's agents, after a mean over the training seeds."""
    runs = bench.train("default", "", SEEDS)

    def edited(name: str, turn: Turn, edit: Callable[[Turn, Scorer], Scorer]) -> list[Path]:
        folders = [bench.work / "edited" / f"{name}-{seed}" for seed in SEEDS]
        for agent, folder in zip(map(load_agent, runs), folders, strict=True):
            save_agent(Agent({**agent.scorers, turn: edit(turn, agent.scorers[turn])}, agent.origin), folder)
        return folders

    changes = {
        "its antennas always pass": edited("passing", Turn.JOINT_ANTENNA, _blank),
        "its antennas take the most headroom": edited("headroom", Turn.JOINT_ANTENNA, _hand_set),
        "its users take the largest gain": edited("gain", Turn.USER, _hand_set),
    }
    rows = [{"change to the agent": label} for label in changes]
    for preset in "storm", "deployed":
        trained, *others = (
            bench.measure("joint", load_scenario(preset), [*map(str, folders)], _EPISODES).mean(axis=0)
            for folders in (runs, *changes.values())
        )
        for row, each in zip(rows, others, strict=True):
            row[f"`{preset}`"] = ratio_text(ratio_interval(each, trained))
    return markdown(rows)


def _blank(_: Turn, scorer: Scorer) -> Scorer:
    """Of equal scores the first action counts, which changes nothing."""
    return scorer._replace(linear=np.zeros_like(scorer.linear), output=np.zeros_like(scorer.output))


def _hand_set(turn: Turn, scorer: Scorer) -> Scorer:
    (column, weight), blank = SHARED.rows[turn].initial_weight, _blank(turn, scorer)
    blank.linear[:, column] = weight
    return blank
