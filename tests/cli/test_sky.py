"""`lits sky` as a user runs it."""

import json
from pathlib import Path

import pytest
from PIL import Image, ImageColor

from lits_gym.cli import main

SAMPLE = str(Path(__file__).parents[1] / "data/orbits/starlink.tle")


@pytest.fixture
def sky(capsys):
    def run(*flags, file=SAMPLE, site="39.92,116.38", time="2026-05-30T10:00:00Z"):
        status = main(["sky", file, "--site", site, "--time", time, *flags])
        return status, *capsys.readouterr()

    return run


def test_json_holds_what_skyfield_gives(sky):
    status, out, err = sky("--json", time="2026-05-30T18:00+08:00")
    satellites = json.loads(out)["satellites"]
    assert (status, err, len(satellites)) == (0, "", 3)
    assert satellites[0] == {
        "name": "STARLINK-30381",
        "norad_id": 57785,
        "elevation_deg": pytest.approx(81.043, abs=0.01),
        "azimuth_deg": pytest.approx(210.088, abs=0.01),
        "range_km": pytest.approx(491.66, abs=0.1),
    }


def test_southern_and_western_sites(sky):
    status, out, _ = sky(file="starlink", site="-33.4,-70.7")
    assert status == 0 and "at -33.4, -70.7" in out and "starlink-" in out
    assert sky(file="starlink", site="33.4S, 70.7W")[1] == out


@pytest.mark.parametrize("site", ["39.92 116.38", "39.92N 116.38E", "(39.92, 116.38)", "39,92; 116,38"])
def test_a_site_and_a_name_as_people_type_them(sky, site):
    assert sky(file="Starlink", site=site) == sky(file="starlink")


def test_old_elements_warn_and_count_the_decayed(sky):
    status, out, err = sky("--json", time="2046-05-30")
    assert status == 0 and json.loads(out)["decayed"] == 3  # all but the one with negative drag
    assert "7305 days from the elements' epochs" in err
    assert "left out 3 of 4 satellites as decayed" in err


def test_the_plot_has_the_satellites_where_they_are(sky, tmp_path):
    assert sky("--plot", str(tmp_path / "sky.png"), "--min-elevation-deg", "80")[0] == 0
    with Image.open(tmp_path / "sky.png") as picture:
        pixels, (width, height) = picture.convert("RGB").load(), picture.size
    blue = ImageColor.getrgb("#0072B2")
    dot = [(x, y) for x in range(0, width, 3) for y in range(0, height, 3) if pixels[x, y] == blue]
    assert dot and all(x < 0.45 * width and y > 0.6 * height for x, y in dot)  # azimuth 210° is lower left


@pytest.mark.parametrize(
    ("flags", "settings", "cause"),
    [
        ((), {"site": "116.38,39.92"}, "latitude must be from -90 to 90"),
        ((), {"site": "39,92,116,38"}, "--site must be LAT,LON"),
        ((), {"time": "30/05/2026"}, "--time must be an ISO 8601 time"),
        ((), {"time": "9999-01-01"}, "--time must be in the years"),
        ((), {"file": "starlnk"}, "did you mean 'starlink'"),
        ((), {"file": "missing.tle"}, "missing.tle: "),
        (("--plot", "sky.doc"), {}, "--plot: unknown file type"),
        (("--min-elevation-deg", "95"), {}, "min_elevation_deg must be from 0 to 90"),
    ],
)
def test_a_mistake_is_one_line(sky, flags, settings, cause):
    status, out, err = sky(*flags, **settings)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
