"""What a task is measured by, and how tables show that."""

from collections.abc import Mapping
from typing import Any, NamedTuple

# which say nothing without users
USER_METRICS = ("objective", "sum_rate_mbps", "users", "overload_mbps", "repaired_users")


class Column(NamedTuple):
    """How tables show a metric."""

    heading: str
    digits: int | None = None  # default: three significant ones
    scale: float = 1.0


SCORE_COLUMNS = {
    "objective": Column("objective"),
    "sum_rate_mbps": Column("sum rate, Mbit/s"),
    "users": Column("users"),
    "backhaul_mbps": Column("backhaul, Mbit/s"),
}
# What the closing repair removed. A table shows them unless they are 0 throughout.
REPAIR_COLUMNS = {"overload_mbps": Column("overload, Mbit/s"), "repaired_users": Column("repaired users")}


class Columns(NamedTuple):
    """A task's metrics, by their keys in the last step's `info`."""

    main: str = "objective"  # which it is judged by
    label: str = "objective"  # of that one, in charts
    sign: int = 1  # −1 where less of it is better
    printed: Mapping[str, Column] = SCORE_COLUMNS  # by a comparison, in order
    kept: tuple[str, ...] = ()  # in its tables' data, besides the common ones
    benchmarked: tuple[str, ...] = ()  # printed by a benchmark, after the main one
    hidden: tuple[str, ...] = ()  # common ones that its learning curves leave out

    def judged_by(self, arguments: Mapping[str, Any]) -> str:
        """The main metric under these arguments of the environment."""
        return "objective" if arguments.get("objective") else self.main


BACKHAUL_COLUMNS = Columns(
    "backhaul_mbps",
    "backhaul capacity",
    printed={"backhaul_mbps": SCORE_COLUMNS["backhaul_mbps"]},
    hidden=USER_METRICS,
)
