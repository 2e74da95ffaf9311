"""docs/features.md follows from the table of features. To write it again, run this file."""

import itertools
import re
from pathlib import Path

import lits_gym
from lits_gym.envs.observe.features import CELL_SUMS, HINGES_BITS_PER_HZ, REGRET_CAPS_BITS_PER_HZ

PAGE = Path(__file__).resolve().parents[2] / "docs/features.md"
OPENING = """# Features

These are the entries of an [observation](environments.md#observations). `lits_gym` exports each heading as an
enum of indices, as in `rows[:, UserFeature.GAIN]`, and each member has its `meaning`.
Rates are divided by ten times the subchannel's width,
unless stated. A *logarithmic* value is sign(x) log₂(1 + 100 |x|) / 6, a *squashed* one x / (1 + |x|), and a
*compressed* one x / √(1 + |x|).

The last three tables are of [raw channels](channels.md). There a *level* is log₂(1 + x) / 8 for a power x
over the noise, and a squashed rate is first divided by ten times an access subchannel's width.
"""
NAMES = (
    "UserFeature",
    "PairFeature",
    "SwapFeature",
    "HeadroomFeature",
    "PassFeature",
    "PassHeadroomFeature",
    "TrafficFeature",
    "StateFeature",
    "ObjectiveFeature",
    "TrafficStateFeature",
    "AccessChannel",
    "BackhaulChannel",
    "AntennaChannel",
)


def listed(numbers):
    return ", ".join(f"{each:g}" for each in numbers).replace("-", "−")


# Each stands in one row: the pattern of its names, how the row writes them, and the formula.
FAMILIES = {
    r"(MACRO|TSC|LSC)_.*": (
        "{MACRO,TSC,LSC}_{" + ",".join(CELL_SUMS) + "}",
        "sums over the cells of that kind: R; users; max(R − C, 0); whether R > C; C − R clipped to 0–4, and "
        "to 0–9 bit/s/Hz; (1 + interference)^−¼ over free units",
    ),
    r".*SERVED_.*": (
        "{PLAYED,WAITING}_{SERVED,UNSERVED}_{LSC,ANY}_i",
        "Σ max(b − r − hᵢ, 0) over the served or unserved users who have played in this sweep, or wait to. "
        "r is a user's rate, and b that of its best free unit in an LSC, or in any cell. "
        f"h = {listed(HINGES_BITS_PER_HZ)} bit/s/Hz",
    ),
    r".*_REGRET_.*": (
        "{PLAYED,WAITING}_REGRET_i",
        "Σ min(g, cᵢ) over the users who have played, or wait to. g is how far a user's last move fell short "
        f"of its best response. c = {listed(REGRET_CAPS_BITS_PER_HZ)} bit/s/Hz",
    ),
}


def rows_of(features):
    def family(feature):
        return next((row for pattern, row in FAMILIES.items() if re.fullmatch(pattern, feature.name)), None)

    for row, group in itertools.groupby(features, family):
        members = list(group)
        if row:
            yield f"| {members[0].value}–{members[-1].value} | `{row[0]}` | {row[1]} |\n"
        else:
            yield from (f"| {each.value} | `{each.name}` | {each.meaning} |\n" for each in members)


def page():
    parts = [OPENING]
    for name in NAMES:
        features = getattr(lits_gym, name)
        rows = "".join(rows_of(features))
        parts.append(f"## {name}\n\n{features.__doc__}\n\n| index | name | meaning |\n|---|---|---|\n{rows}")
    return "\n".join(parts)


def test_the_page_lists_todays_features():
    assert PAGE.read_text(encoding="utf-8") == page()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
