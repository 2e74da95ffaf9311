"""Moving users, each of whom chooses a cell and a power in every slot. Start reading at `env`."""

from lits_gym.envs.tasks.columns import Column, Columns
from lits_gym.envs.tasks.task import Baselines, Env, Task, Training

_COLUMNS = {
    "objective": Column("objective"),
    "delivered_mbps": Column("delivered, Mbit/s"),
    "least_rate_share": Column("at the least rate, %", 1, 100),
    "rate_5th_percentile_mbps": Column("5% rate, Mbit/s", 2),
    "jain_index": Column("fairness", 3),
    "bits_per_joule": Column("Mbit/J", 1, 1e-6),
    "handovers_per_minute": Column("handovers/min", 1),
    "ping_pongs_per_minute": Column("ping-pongs/min", 1),
}
_BASELINES = Baselines(
    "a3",
    ("strongest", "tuned-rule"),
    rival="tuned-rule",
    policies={
        "strongest": f"{__name__}.rules:Strongest",
        "a3": f"{__name__}.rules:A3",
        "tuned-rule": f"{__name__}.rules:TunedRule",
        "central": f"{__name__}.central:Central",
    },
    notes={
        "tuned-rule": "was tuned on the mobility preset; train/tune_rule.py tunes it for other settings.",
        "central": "knows the true mean gains: it is a reference, not a baseline.",
    },
)
_ALGORITHMS = {"ppo": {}, "mappo": {}, "dqn": {"actions": "discrete"}, "sac": {"actions": "continuous"}}
TASKS = (
    Task(
        "mobility",
        Env("Mobility-v0", f"{__name__}.env:MobilityEnv"),
        Columns(
            printed=_COLUMNS, kept=tuple(_COLUMNS), benchmarked=("delivered_mbps", "handovers_per_minute")
        ),
        _BASELINES,
        Training(script="mobility.py", algorithms=_ALGORITHMS),
        scenario="mobility",
        file_arguments=("movement",),
        is_simultaneous=True,
    ),
)
