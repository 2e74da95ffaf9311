"""The shipped agent away from its defaults."""

from benchmarks.results.bench import JOINT_PRESETS, Bench, verdict
from lits_gym import load_agent, load_scenario, save_agent
from lits_gym.experiments.report import markdown, metric_text, plus_minus, ratio_text
from lits_gym.experiments.statistics import mean_interval, ratio_interval
from lits_gym.policies.agent import Agent

_HANDOVERS_S = (0.2, 2.0, 20.0)
_SHORTLIST_EPISODES = 30
_PASSES = 16
_PASS_RIVALS = ("smpc", "highest-elevation", "longest-view", "smpc-forecast")
_UNSEEN_EPISODES = 8
_UNSEEN: tuple[tuple[str, dict[str, int]], ...] = (
    ("paper", {"access_bandwidth_mhz": 5}),
    ("paper", {"access_bandwidth_mhz": 100}),
    ("deployed", {"access_bandwidth_mhz": 60}),
    ("storm", {"access_bandwidth_mhz": 40}),
    ("paper", {"backhaul_bandwidth_mhz": 40}),
    ("paper", {"user_data_bytes": 1000}),
    ("paper", {"user_data_bytes": 10_000}),
    ("deployed", {"user_data_bytes": 3000}),
    ("storm", {"user_data_bytes": 300_000}),
    ("paper", {"users": 40}),
    ("paper", {"users": 700}),
    ("storm", {"users": 100}),
    ("paper", {"tscs": 0, "lscs": 50}),
    ("paper", {"tscs": 45, "lscs": 5}),
    ("storm", {"tscs": 5, "lscs": 10}),
    ("storm", {"max_links": 1}),
    ("paper-3kb", {"max_links": 4}),
    ("paper", {"satellites": 2, "backhaul_subchannels": 6}),
    ("storm", {"rain_min_db": 30, "rain_max_db": 45}),
    ("deployed", {"rain_peak_mm_per_h": 120}),
    # Too few links for the terminals
    ("paper", {"satellites": 2, "backhaul_subchannels": 2, "backhaul_bandwidth_mhz": 100}),
    ("paper", {"tscs": 0, "lscs": 50, "backhaul_subchannels": 2, "backhaul_bandwidth_mhz": 100}),
    ("storm", {"backhaul_subchannels": 3}),
    ("oneweb", {"backhaul_subchannels": 1, "backhaul_bandwidth_mhz": 50}),
    ("deployed", {"users": 600, "lscs": 40}),
)


def shortlist(bench: Bench) -> str:
    """By `local-search`, and by a copy of the shipped agent that scores every action on offer."""
    folder = str(bench.work / "edited" / "unlisted")
    save_agent(Agent(load_agent().scorers, {"environment": {"shortlist": None}}), folder)
    rows = []
    for preset in JOINT_PRESETS:
        listed, full = (
            bench.measure(
                "joint",
                load_scenario(preset),
                ["local-search", folder],
                _SHORTLIST_EPISODES,
                shortlist=length,
            )
            for length in (12, None)
        )
        ratios = map(ratio_text, map(ratio_interval, listed, full))
        row = {"preset": f"`{preset}`"}
        rows.append(row | dict(zip(("`local-search`", "`ppo`"), ratios, strict=True)))
    return markdown(rows)


def unseen(bench: Bench) -> str:
    policies, rows = ("best-response", "local-search", "ppo"), []
    for preset, changes in _UNSEEN:
        scenario = load_scenario(preset, **changes)
        rule, *others = bench.measure("joint", scenario, policies, _UNSEEN_EPISODES)
        label = ", ".join(
            f"`{each}`" for each in (preset, *(f"{key}={value}" for key, value in changes.items()))
        )
        rows.append(
            {"scenario": label, "`best-response`": plus_minus(mean_interval(rule), 0)}
            | {
                f"`{name}`": ratio_text(ratio_interval(each, rule))
                for name, each in zip(policies[1:], others, strict=True)
            }
        )
    return markdown(rows)


def pass_joint(bench: Bench) -> str:
    policies = ("smpc", "best-response", "local-search", "untrained", "ppo")
    table = bench.compare("pass-joint", "starlink", policies, episodes=_UNSEEN_EPISODES)
    return markdown(
        [
            {
                "policy": f"`{policy}`",
                "objective": metric_text(table, policy, "objective"),
                "÷ `local-search`": ratio_text(table.ratio(policy, "local-search")),
                "handovers": metric_text(table, policy, "handovers"),
                "time, s": f"{table.mean(policy, 'seconds').mean:.1f}",
            }
            for policy in policies
        ]
    )


def handovers(bench: Bench) -> str:
    rows = []
    for handover_s in _HANDOVERS_S:
        settings = {"handover_s": handover_s}
        table = bench.compare(
            "pass", "starlink", ["ppo", *_PASS_RIVALS], episodes=_PASSES, env_settings=settings
        )
        ratios = {f"÷ `{policy}`": table.ratio("ppo", policy) for policy in _PASS_RIVALS}
        rows.append(
            {"handover": f"{handover_s:g} s", "agent, Mbit/s": metric_text(table, "ppo", table.metric)}
            | {heading: f"{ratio_text(each)}, {verdict(each)}" for heading, each in ratios.items()}
        )
    return markdown(rows)
