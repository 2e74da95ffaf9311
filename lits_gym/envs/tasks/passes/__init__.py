"""Many slots under moving satellites, where a handover costs."""

from lits_gym.envs.observe.features import Turn
from lits_gym.envs.tasks.columns import BACKHAUL_COLUMNS, Column, Columns
from lits_gym.envs.tasks.single_slot import BACKHAUL_COMPANION
from lits_gym.envs.tasks.task import Baselines, Env, Task, Training

_ENV = Env("Pass-v2", f"{__name__}.pass_env:PassEnv", f"{__name__}.pass_env:make_batch")
_BASELINES = Baselines(
    "smpc",
    ("smpc-warm", "highest-elevation", "longest-view", "smpc-forecast", "best-response"),
    rules={
        "smpc-warm": f"{__name__}.rules:warm_smpc",
        "smpc-forecast": f"{__name__}.rules:forecast_smpc",
        "highest-elevation": f"{__name__}.rules:highest_elevation",
        "longest-view": f"{__name__}.rules:longest_view",
    },
)


def _with_handovers(columns: Columns) -> Columns:
    own = {"handovers": Column("handovers"), "outage": Column("outage, %", 2, 100)}
    return columns._replace(printed={**columns.printed, **own}, kept=tuple(own), benchmarked=("handovers",))


TASKS = (
    Task(
        "pass",
        _ENV,
        _with_handovers(BACKHAUL_COLUMNS),
        _BASELINES,
        Training((Turn.PASS_ANTENNA,), {"duration_s": 90.0}, BACKHAUL_COMPANION),
        scenario="starlink",
        settings={"backhaul_only": True},
    ),
    Task(
        "pass-joint",
        _ENV,
        _with_handovers(Columns()),
        _BASELINES._replace(others=(*_BASELINES.others, "local-search")),
        Training((Turn.USER, Turn.PASS_ANTENNA), {"duration_s": 20.0, "user_sweeps": 1}),
        scenario="starlink",
    ),
)
