"""A pass in which each terminal has a queue, and only traffic that gets through counts."""

from lits_gym.envs.observe.features import Turn
from lits_gym.envs.tasks.columns import USER_METRICS, Column, Columns
from lits_gym.envs.tasks.task import Baselines, Env, Task, Training

_COLUMNS = Columns(
    "cost_mbps",
    "cost",
    sign=-1,
    printed={
        "cost_mbps": Column("cost, Mbit/s"),
        "loss": Column("loss, %", 2, 100),
        "delay_s": Column("delay, s", 2),
        "delay_95th_percentile_s": Column("95% delay, s", 1),
        "throughput_mbps": Column("throughput, Mbit/s"),
        "jain_index": Column("fairness", 3),
        "handovers": Column("handovers"),
    },
    kept=(
        "handovers",
        "outage",
        "cost_mbps",
        "loss",
        "delay_s",
        "delay_95th_percentile_s",
        "offered_mbps",
        "throughput_mbps",
        "jain_index",
    ),
    benchmarked=("loss", "delay_s"),
    hidden=USER_METRICS,
)
_BASELINES = Baselines(
    "smpc",
    ("longest-view", "max-weight", "best-response", "headroom"),
    rules={
        "max-weight": f"{__name__}.rules:max_weight",
        "headroom": f"{__name__}.rules:headroom",
        "clairvoyant": f"{__name__}.clairvoyant:clairvoyant",
    },
    notes={"clairvoyant": "knows the coming arrivals and fading: it is a reference, not a baseline."},
)
TASKS = (
    Task(
        "traffic",
        Env("Traffic-v0", f"{__name__}.env:TrafficEnv", f"{__name__}.env:TrafficEnvBatch"),
        _COLUMNS,
        _BASELINES,
        Training((Turn.PASS_ANTENNA,), short_episodes={"duration_s": 150.0}),
        scenario="traffic",
        file_arguments=("traffic",),
    ),
)
