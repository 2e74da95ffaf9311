"""The files that a comparison writes."""

from collections.abc import Sequence
from pathlib import Path

from lits_gym.experiments.charts import draw_ratios, draw_user_rates
from lits_gym.experiments.report import as_latex, as_markdown, as_rows, as_text, episode_rows
from lits_gym.experiments.table import Table
from lits_gym.runtime.storage import write_csv, write_text


def save_tables(tables: Sequence[Table], folder: Path) -> None:
    """Write results.md, .tex, .csv and .png, and episodes.csv."""
    write_text(folder / "results.md", as_markdown("\n".join(map(as_text, tables))))
    write_text(folder / "results.tex", "\n".join(map(as_latex, tables)))
    write_csv(folder / "results.csv", [row for table in tables for row in as_rows(table)])
    save_episodes(tables, folder)
    draw_ratios(tables, folder / "results.png")


def save_episodes(tables: Sequence[Table], folder: Path) -> None:
    write_csv(folder / "episodes.csv", (row for table in tables for row in episode_rows(table)))


def save_user_rates(table: Table, folder: Path) -> None:
    """Write user_rates.csv, and their CDF as user_rates.png and .pdf, if there are users."""
    rows = [
        {"policy": policy, "seed": table.comparison.first_seed + index, "user": user, "rate_mbps": rate_mbps}
        for policy, episodes in table.user_mbps.items()
        for index, rates_mbps in enumerate(episodes)
        for user, rate_mbps in enumerate(rates_mbps.tolist())
    ]
    if rows:
        write_csv(folder / "user_rates.csv", rows)
        draw_user_rates(table, folder / "user_rates")
