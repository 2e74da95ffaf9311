"""The baselines that need no learning: under both repair rules, other objectives and channel error."""

from benchmarks.results.bench import Bench
from lits_gym import Utility
from lits_gym.experiments.report import markdown, metric_text, ratio_text
from lits_gym.policies.evaluation import Budget

_PRESETS = ("paper", "storm", "paper-3kb", "deployed")
_OBJECTIVES = {
    "r + 1": f"{__name__}:papers",
    "`proportional-fair`": "proportional-fair",
    "10 if r ≥ 2": f"{__name__}:at_least_2",
    "10 if r ≥ 8": f"{__name__}:at_least_8",
    "`qos:4`": "qos:4",
}
_OBJECTIVE_EPISODES, _ANNEAL_MOVES = 8, 1_500_000
_ERROR_EPISODES = 16
papers = Utility(lambda rates: rates + 1, "r + 1")
at_least_2 = Utility(lambda rates: 10.0 * (rates >= 2), "at least 2")
at_least_8 = Utility(lambda rates: 10.0 * (rates >= 8), "at least 8")


def presets(bench: Bench) -> str:
    rows = []
    for preset in _PRESETS:
        table = bench.compare("joint", preset, ["local-search"])
        cheapest = bench.compare("joint", preset, [], env_settings={"repair": "cheapest"})
        rows.append(
            {
                "preset": f"`{preset}`",
                "`tuasa-smpc`": metric_text(table, "tuasa-smpc", "objective"),
                "with cheapest repair": metric_text(cheapest, "tuasa-smpc", "objective"),
                "`best-response`": metric_text(table, "best-response", "objective"),
                "`local-search` ÷ that": ratio_text(table.ratio("local-search", "best-response")),
            }
        )
    return markdown(rows)


def objectives(bench: Bench) -> str:
    names = {each: f"`{each}`" for each in ("tuasa", "best-response", "local-search", "anneal")}
    rows = [{"policy": label} for label in names.values()]
    for heading, objective in _OBJECTIVES.items():
        table = bench.compare(
            "association",
            "paper",
            list(names),
            episodes=_OBJECTIVE_EPISODES,
            budget=Budget(moves=_ANNEAL_MOVES),
            env_settings={"objective": objective},
        )
        for row, policy in zip(rows, names, strict=True):
            row[heading] = metric_text(table, policy, "objective")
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
