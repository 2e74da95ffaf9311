"""Running the paper's experiments, and writing each figure with its CSV file."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from lits_gym.drawing.charts import save_figure
from lits_gym.errors import InputError
from lits_gym.experiments.destination import Destination, announced, new_folder
from lits_gym.experiments.paper import charts, sweeps
from lits_gym.experiments.paper.sweeps import FULL, Lab, Plan, Row
from lits_gym.policies.lookup import by_seed, make_policy
from lits_gym.runtime.jobs import ALL_CORES, Workers
from lits_gym.runtime.storage import write_csv


class Experiment(NamedTuple):
    name: str
    in_paper: str  # the paper's number for the figure
    sweep: Callable[[Lab], list[Row]]
    draw: Callable[[list[Row]], Figure]


EXPERIMENTS = {
    1: Experiment("executed-swaps", "3(a)", sweeps.executed_swaps, charts.executed_swaps),
    2: Experiment("attempted-swaps", "3(b)", sweeps.attempted_swaps, charts.attempted_swaps),
    3: Experiment("sum-rate", "4(a)", sweeps.sum_rate, charts.sum_rate),
    4: Experiment("satellites", "4(b)", sweeps.capacity_by_satellites, charts.capacity_by_satellites),
    5: Experiment("projected-area", "4(c)", sweeps.capacity_by_area, charts.capacity_by_area),
    6: Experiment("delay", "5(a)", sweeps.delay_by_load, charts.delay_by_load),
    7: Experiment("lsc-share", "5(b)", sweeps.lsc_share, charts.lsc_share),
}


def reproduce(
    out: Path | None,
    numbers: Sequence[int] = tuple(EXPERIMENTS),
    *,
    plan: Plan = FULL,
    agent: str | None = None,
    workers: Workers = ALL_CORES,
) -> Iterator[Path]:
    """Write the figures into `out` or a new folder, and yield their paths. Kept jobs are not rerun."""
    for number in numbers:
        if number not in EXPERIMENTS:
            raise InputError(f"--figures takes numbers from 1 to {len(EXPERIMENTS)}, not {number}")
    if agent is not None and 3 not in numbers:
        raise InputError("--agent appears only in figure 3, which --figures leaves out")
    for each in () if agent is None else by_seed(agent).values():
        make_policy(each)  # so that a wrong name fails at once
    stems = {number: f"paper-{number}-{EXPERIMENTS[number].name}" for number in numbers}
    names = (f"{stem}.{suffix}" for stem in stems.values() for suffix in ("png", "csv"))
    # Figures of one plan belong together, though they were drawn one by one.
    destination = Destination(out or announced(new_folder("reproduction")), "reproduce", names, repr(plan))
    for number, stem in stems.items():
        name, in_paper, sweep, draw = EXPERIMENTS[number]
        rows = sweep(Lab(plan, workers, destination.folder / "jobs", f"{number} {name}", agent))
        figure = draw(rows)
        charts.add_title(figure, rows, in_paper)
        with destination.writing() as folder:
            write_csv(folder / f"{stem}.csv", map(_rounded, rows))
            save_figure(figure, folder / f"{stem}.png")
        yield destination.folder / f"{stem}.png"


def _rounded(row: Row) -> Row:
    return {name: float(f"{value:.6g}") if isinstance(value, float) else value for name, value in row.items()}
