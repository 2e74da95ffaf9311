"""`lits sky`: list and plot the satellites overhead."""

import json
import re
import sys
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import tyro

from lits_gym.errors import InputError, unknown_name
from lits_gym.experiments.destination import Destination

if TYPE_CHECKING:
    from lits_gym.network.orbits.constellation import Constellation
    from lits_gym.network.orbits.tracks import Tracks

_ANGLE = r"\s*(?:([+-]?[\d.]+(?:e[+-]?\d+)?)\s*°?|([\d.]+)\s*°?\s*([{}]))\s*"
_SITE = re.compile(rf"[(\[]?{_ANGLE.format('NS')}[,;\s]{_ANGLE.format('EW')}[)\]]?", re.IGNORECASE)
_PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


@dataclass
class Command:
    """List the satellites above the elevation mask at one site and time, the highest first."""

    file: Annotated[tyro.conf.Positional[str], tyro.conf.arg(metavar="FILE")]
    """A TLE or OMM file, or a built-in constellation: starlink, oneweb or kuiper."""
    site: Annotated[str, tyro.conf.arg(metavar="LAT,LON")]
    """In degrees, such as 39.92,116.38. South and west are negative, or end in S and W."""
    time: Annotated[str, tyro.conf.arg(metavar="ISO")]
    """An ISO 8601 time such as 2026-05-30T10:00:00Z, in UTC unless it has an offset; or `now`."""
    json: bool = False
    """Print JSON: satellites (name, norad_id, elevation_deg, azimuth_deg, range_km), decayed, warnings."""
    plot: Path | None = None
    """Also draw the sky in this .png, .pdf or .svg file."""
    min_elevation_deg: float = 35.0
    """The elevation mask."""

    def run(self) -> None:
        from lits_gym.network.doubts import unit_doubts
        from lits_gym.network.orbits.constellation import load_constellation
        from lits_gym.network.orbits.site import Site
        from lits_gym.network.orbits.times import iso_text, utc_time
        from lits_gym.network.orbits.tracks import visible_tracks

        site = Site(*_parse_site(self.site))
        is_now = self.time.strip().lower() == "now"
        time = datetime.now(UTC).replace(microsecond=0) if is_now else utc_time(self.time, "--time")
        if self.plot and self.plot.suffix.lower() not in _PICTURE_SUFFIXES:
            raise InputError(f"--plot: {unknown_name('file type', self.plot.suffix, _PICTURE_SUFFIXES)}")
        constellation = load_constellation(self.file)
        tracks = visible_tracks(constellation, site, time, min_elevation_deg=self.min_elevation_deg)
        satellites = _satellites(tracks)
        decayed = constellation.count_decayed(time)
        warnings = [*unit_doubts(vars(self)), *_warnings(constellation, tracks, time, decayed)]
        count = f"{len(satellites)} of {len(constellation)} satellites above {self.min_elevation_deg:g}°"
        where = f"at {site.latitude_deg:g}, {site.longitude_deg:g} on {iso_text(time)}"

        if self.plot:
            _save_plot(self.plot, tracks, f"{Path(self.file).name}: {count}\n{where}")
        for warning in warnings:
            print(f"lits: warning: {warning}", file=sys.stderr)
        if self.json:
            print(json.dumps({"satellites": satellites, "decayed": decayed, "warnings": warnings}, indent=1))
        else:
            print(count, where)
            _print_table(satellites)


def _parse_site(text: str) -> tuple[float, float]:
    plain = text.strip().replace("−", "-")
    if ";" in plain or re.fullmatch(r"\S+,\d\S*\s+\S+,\d\S*", plain):  # the commas are decimal
        plain = plain.replace(",", ".")
    try:
        if match := _SITE.fullmatch(plain):
            latitude, longitude = (
                float(signed or unsigned) * (-1 if side in ("S", "s", "W", "w") else 1)
                for signed, unsigned, side in (match.groups()[:3], match.groups()[3:])
            )
            return latitude, longitude
    except ValueError:
        pass
    raise InputError(f"--site must be LAT,LON in degrees, such as -33.9,151.2, not {text!r}")


def _satellites(tracks: "Tracks") -> list[dict[str, Any]]:
    columns = {
        "name": tracks.names,
        "norad_id": tracks.norad_ids.tolist(),
        "elevation_deg": tracks.elevation_deg[:, 0].round(5).tolist(),
        "azimuth_deg": tracks.azimuth_deg[:, 0].round(5).tolist(),
        "range_km": (tracks.range_m[:, 0] / 1e3).round(4).tolist(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _warnings(constellation: "Constellation", tracks: "Tracks", time: datetime, decayed: int) -> list[str]:
    from lits_gym.network.orbits.constellation import STALE_DAYS

    warnings = list(constellation.notes)
    if far := constellation.age_warning(time):
        warnings.append(far)
    elif constellation.ages and (stale := int((abs(tracks.age_days) > STALE_DAYS).sum())):
        warnings.append(f"the time is over {STALE_DAYS:g} days from the epoch of {stale} of those listed")
    if decayed:
        warnings.append(f"left out {decayed} of {len(constellation)} satellites as decayed at this time")
    if repeats := len(constellation.elements) - len(constellation):
        warnings.append(
            f"skipped {repeats} of the element sets as repeats; each satellite uses its nearest epoch"
        )
    return warnings


def _print_table(satellites: list[dict[str, Any]]) -> None:
    if not satellites:
        return
    # A name comes from the file, and must not steer the terminal.
    names = ["".join(c if c.isprintable() else "?" for c in each["name"]) for each in satellites]
    width = max(len("name"), *map(len, names))
    print(f"{'name':<{width}}   norad_id  elevation_deg  azimuth_deg  range_km")
    for name, each in zip(names, satellites, strict=True):
        numbers = "{norad_id:>10} {elevation_deg:14.2f} {azimuth_deg:12.2f} {range_km:9.1f}".format(**each)
        print(f"{name:<{width}} {numbers}")


def _save_plot(path: Path, tracks: "Tracks", title: str) -> None:
    from lits_gym.drawing.sky_plot import plot_sky

    azimuth_deg, elevation_deg = tracks.azimuth_deg[:, 0], tracks.elevation_deg[:, 0]
    figure = plot_sky(tracks.names, azimuth_deg, elevation_deg, tracks.min_elevation_deg, title)
    with Destination.of_file(path, "sky").writing() as folder:
        figure.savefig(folder / path.name)
