"""The paper's problem on one frozen slot: whole, and each of its halves."""

from lits_gym.envs.observe.features import Turn
from lits_gym.envs.tasks.columns import BACKHAUL_COLUMNS, Columns
from lits_gym.envs.tasks.task import Baselines, Env, Task, Training

_WITH_USERS = ("best-response", "local-search", "greedy", "random")
# An agent that swaps for users or for a pass also swaps for Σ C̃. This λ pays a swap about as a user's move.
BACKHAUL_COMPANION = ("backhaul", {"weights": 0.1})
LITS_V2 = Env(
    "LITS-v2",
    f"{__name__}.lits:make_v2",
    f"{__name__}.lits:make_batch_v2",
    {"opening_sweeps": 0, "follows_demand": False},
)


def _env(name: str, module: str, env_class: str) -> Env:
    return Env(name, f"{__name__}.{module}:{env_class}", f"{__name__}.{module}:make_batch")


TASKS = (
    Task(
        "joint",
        _env("LITS-v3", "lits", "LitsEnv"),
        Columns(),
        Baselines("tuasa-smpc", _WITH_USERS),
        Training((Turn.USER, Turn.JOINT_ANTENNA), companion=BACKHAUL_COMPANION),
        is_single_slot=True,
        earlier_envs=(LITS_V2,),
    ),
    Task(
        "association",
        _env("Association-v2", "association", "AssociationEnv"),
        Columns(),
        Baselines("tuasa", _WITH_USERS),
        Training((Turn.USER,)),
        is_single_slot=True,
    ),
    Task(
        "backhaul",
        _env("Backhaul-v2", "backhaul", "BackhaulEnv"),
        BACKHAUL_COLUMNS,
        Baselines("smpc", ("best-response", "greedy", "random")),
        Training((Turn.BACKHAUL_ANTENNA,), short_episodes={"sweeps": 8}),
        is_single_slot=True,
    ),
)
