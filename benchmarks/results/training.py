"""The default run over several seeds, what its ingredients are worth, and imitation."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks.results.bench import FIGURES, Bench
from lits_gym import load_agent, load_scenario
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.layout import SHARED
from lits_gym.envs.tasks import TASKS
from lits_gym.experiments.report import markdown, metric_text, ratio_text
from lits_gym.experiments.statistics import ratio_interval
from lits_gym.experiments.table import Table
from lits_gym.policies.agent import Agent, Scorer
from lits_gym.policies.agent_file import save_agent
from lits_gym.policies.evaluation import Budget

SEEDS = (0, 1, 2)
_USER_SWEEPS = 1 + TASKS["joint"].env_arguments()["rounds"]
_EPISODES, _ANNEAL_MOVES = 30, 1_000_000
_OBJECTIVES = {"proportional-fair": "proportional-fair", "qos-4": "qos:4"}


def _players(runs: Sequence[Path]) -> dict[str, str]:
    """By the label of each row."""
    trained = {f"seed {seed}": str(run) for seed, run in zip(SEEDS, runs, strict=True)}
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
    plain = bench.train("wideband", "--narrowband-share 0", SEEDS)
    players |= {f"seed {seed}, whole band only": str(run) for seed, run in zip(SEEDS, plain, strict=True)}
    rows = [{"÷ `best-response`": label} for label in players]
    for preset in "storm", "paper-3kb", "deployed":
        policies = ["best-response", *players.values()]
        rule, *others = bench.measure("joint", load_scenario(preset), policies, _EPISODES)
        for row, each in zip(rows, others, strict=True):
            row[f"`{preset}`"] = ratio_text(ratio_interval(each, rule))
    return markdown(rows)


def storm_run(bench: Bench) -> str:
    players = _players(bench.train("storm", "--scenario storm", SEEDS))
    joint = bench.compare("joint", "storm", [*players.values()])
    fixed = bench.compare("association", "storm", [*players.values()], env_settings={"sweeps": _USER_SWEEPS})
    rows = []
    for label, policy in players.items():
        swaps = ratio_interval(joint.metrics[policy]["objective"], fixed.metrics[policy]["objective"])
        rows.append(_joint_row(joint, label, policy) | {"÷ itself on SMPC's links": ratio_text(swaps)})
    return markdown(rows)


def objective_runs(bench: Bench) -> str:
    rows = []
    for name, objective in _OBJECTIVES.items():
        players = _players(bench.train(name, f"--set objective={objective}", SEEDS))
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
    """Each row is paired by instance with the trained agents, after a mean over the training seeds."""
    runs = bench.train("storm", "--scenario storm", SEEDS)

    def objectives(name: str, turns: Sequence[Turn], edit: Callable[[Turn, Scorer], Scorer]) -> np.ndarray:
        folders = [bench.work / "edited" / f"{name}-{seed}" for seed in SEEDS]
        for agent, folder in zip(map(load_agent, runs), folders, strict=True):
            edited = {turn: edit(turn, agent.scorers[turn]) for turn in turns}
            save_agent(Agent({**agent.scorers, **edited}, agent.origin), folder)
        return bench.measure("joint", load_scenario("storm"), [*map(str, folders)], _EPISODES).mean(axis=0)

    trained = objectives("trained", [], _hand_set)
    changes = {
        "its antennas always pass": objectives("passing", [Turn.JOINT_ANTENNA], _blank),
        "its antennas take the most headroom": objectives("headroom", [Turn.JOINT_ANTENNA], _hand_set),
        "its users take the largest gain": objectives("gain", [Turn.USER], _hand_set),
    }
    return markdown(
        [
            {
                "change to the agent": label,
                "objective ÷ the trained agent's": ratio_text(ratio_interval(each, trained)),
            }
            for label, each in changes.items()
        ]
    )


def _blank(_: Turn, scorer: Scorer) -> Scorer:
    """Of equal scores the first action counts, which changes nothing."""
    return scorer._replace(linear=np.zeros_like(scorer.linear), output=np.zeros_like(scorer.output))


def _hand_set(turn: Turn, scorer: Scorer) -> Scorer:
    (column, weight), blank = SHARED.rows[turn].initial_weight, _blank(turn, scorer)
    blank.linear[:, column] = weight
    return blank


def imitation(bench: Bench) -> str:
    (clone,) = bench.train("clone", "--task backhaul --imitate smpc --steps 0 --scenario paper cluster", [0])
    tables = [bench.compare("backhaul", preset, [str(clone)]) for preset in ("paper", "cluster", "storm")]
    ratios = {f"`{table.comparison.scenario_name}`": ratio_text(table.ratio(str(clone))) for table in tables}
    return markdown([{"backhaul task": "clone ÷ `smpc`", **ratios}])
