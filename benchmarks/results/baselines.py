"""The baselines that need no learning: under both repair rules, over other links, and under channel error."""

import functools

import numpy as np

from benchmarks.results.bench import JOINT_PRESETS, Bench
from lits_gym import Allocation, Instance, smpc
from lits_gym.experiments.report import markdown, metric_text, ratio_text
from lits_gym.experts.anneal import anneal
from lits_gym.experts.simple import free_links

_LONG_ANNEAL, _LINK_MOVES = "anneal:4000000", 500_000
_ERROR_EPISODES = 16


def presets(bench: Bench) -> str:
    rows = []
    for preset in JOINT_PRESETS:
        table = bench.compare("joint", preset, ["local-search", _LONG_ANNEAL])
        cheapest = bench.compare("joint", preset, [], env_settings={"repair": "cheapest"})
        rows.append(
            {
                "preset": f"`{preset}`",
                "`tuasa-smpc`": metric_text(table, "tuasa-smpc", "objective"),
                "with cheapest repair": metric_text(cheapest, "tuasa-smpc", "objective"),
                "`best-response`": metric_text(table, "best-response", "objective"),
                "`local-search`": metric_text(table, "local-search", "objective"),
                f"that ÷ `{_LONG_ANNEAL}`": ratio_text(table.ratio("local-search", _LONG_ANNEAL)),
            }
        )
    return markdown(rows)


def _anneal_over(kind: str, instance: Instance, rng: np.random.Generator) -> Allocation:
    given = smpc(instance).links if kind == "smpc" else free_links(instance, rng)
    return anneal(instance, rng, _LINK_MOVES, given)


def links(bench: Bench) -> str:
    """Annealing places the users, over links that are held fixed or that it moves too."""
    policies = {kind: functools.partial(_anneal_over, kind) for kind in ("smpc", "random")}
    rows = []
    for preset in "paper", "storm", "deployed":
        entrants = {**policies, "annealed": f"anneal:{_LINK_MOVES}"}
        table = bench.compare("joint", preset, entrants, is_alone=True)
        rows.append(
            {"preset": f"`{preset}`", "objective over SMPC's links": metric_text(table, "smpc", "objective")}
            | {
                f"{kind} links ÷ that": ratio_text(table.ratio(kind, "smpc"))
                for kind in ("random", "annealed")
            }
        )
    return markdown(rows)


def channel_error(bench: Bench) -> str:
    rows = []
    cases = (
        *(("paper", error_db, "cheapest") for error_db in (0, 1, 3)),
        *(("paper-3kb", error_db, "cheapest") for error_db in (0, 0.01, 1)),
        ("paper-3kb", 0.01, "slowest"),
    )
    for preset, error_db, repair in cases:
        settings = {"channel_error_db": error_db, "repair": repair}
        table = bench.compare(
            "joint", preset, ["local-search"], episodes=_ERROR_EPISODES, env_settings=settings
        )
        shown = ("tuasa-smpc", "best-response", "local-search")
        rows.append(
            {"preset, error and repair": f"`{preset}`, {error_db} dB, {repair}"}
            | {f"`{each}`": metric_text(table, each, "objective") for each in shown}
        )
    return markdown(rows)
