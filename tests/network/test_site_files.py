"""Site files as registers write them."""

import numpy as np
import pytest

from lits_gym import InputError, InputWarning, load_scenario
from lits_gym.network.files.site_file import load_sites
from lits_gym.network.scenario import scenario_from_dict, scenario_to_dict

pytestmark = pytest.mark.filterwarnings("error::lits_gym.errors.InputWarning")
PLACES = ["48.100,11.500", "48.102,11.500", "48.100,11.503", "48.098,11.499"]
BOTH = pytest.mark.parametrize("setting", ["sites", "user_sites"])


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "sites.csv").write_text(text, encoding="utf-8")
        return str(tmp_path / "sites.csv")

    return write


def labelled(heading, *labels):
    return "\n".join([f"{heading},lat,lon", *map(",".join, zip(labels, PLACES, strict=True))])


@BOTH
@pytest.mark.parametrize(
    "text",
    [
        "latitude (°S);longitude (°W)\n33.45;70.66",
        "lat_south;lon_w\n33.45;70.66",
        "Latitude (N/S);Longitude (E/W)\n-33.45;-70.66",
        "lat (°N);lon (°E)\n33.45 S;70.66 W",
        "lat;lon\n33,45°S;W 70,66°",
        "lat;lon\n-33.45°;−70.66 deg",
        "lat;lon\n33°27'00\"S;70° 39′ 36″ W",
        "lat;lon\nS33 27.0;070-39-36.0W",
        "lat;lon\n-33d27m00s;-70:39:36",
        "lat (rad);lon_rad\n-0.583812635;-1.233249649",
        "SITE_LATITUDE;SITE_LONGITUDE\n-33.45;-70.66",
        "decimalLongitude;decimalLatitude\n-70.66;-33.45",
        "Breitengrad;Längengrad\n-33,45;-70,66",
    ],
)
def test_coordinates_in_every_form(text, setting, write):
    scenario = load_scenario(**{setting: write(text)})
    assert (scenario.site_latitude_deg, scenario.site_longitude_deg) == pytest.approx((-33.45, -70.66))


@BOTH
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,lat,lon\n345000,6297000,-33.45,-70.66", "no use is made of columns 'x', 'y'"),
        ("lat,lon\n-33.45,-70.66\n-33.45,-70.66\n-33.450001,-70.66", "lines 3, 4: .* 3 stand at 1 place"),
    ],
)
def test_what_is_dropped_or_doubted_is_said_at_each_load(text, message, setting, write):
    for _ in range(2):
        with pytest.warns(InputWarning, match=message):
            scenario = load_scenario(**{setting: write(text)})
    assert (scenario.site_latitude_deg, scenario.site_longitude_deg) == pytest.approx((-33.45, -70.66))
    assert (scenario.cells if setting == "sites" else scenario.users) == text.count("\n")


@BOTH
@pytest.mark.parametrize(
    ("text", "message"),
    [
        *[(f"{x}\n10,20", "no line is a header") for x in ("X,Y", "x (m),y (m)", "lat_km,lon_km")],
        *[(f"lat ({x}),lon\n10,20", "no known unit") for x in ("m", "dd.mmss", "south is negative")],
        ("lat,lon\n°S,°W\n33.45,70.66", "line 2: holds no number; .* units in the headings"),
        ("lat,lon\n48,11\n#N/A,#N/A", "line 3: # may start"),
        ("lat,lon\n345000,6297000", "give WGS84 degrees"),
        ("lat (S),lon\n-33.45,-70.66", "both south and a minus sign"),
        ("lat,NS,lon,EW\n33.45,S,70.66,W", "'NS' holds part of an angle"),
        ("lat_deg,lat_min,lon_deg,lon_min\n33,27,70,39", "'lat_min' holds part of an angle"),
        ("start_lat,start_lon,end_lat,end_lon\n48,11,48.1,11", "'start_lat' and 'end_lat' give one thing"),
        ("lat,lon\n48 m,11 m\n48,11\n,11", "lines 2, 4: latitude must be a number, not '48 m'"),
        ("lat,lon\n11.5 E,48.1 N", "line 2: latitude must be a number"),
        ("lat,lon\n-48.1 N,11.5", "line 2: latitude must be a number"),
        ("lat,lon\n48 75,11.5", "line 2: latitude must be a number"),
        ("lat,lon\n91,0\n0,0\n95,0", "lines 2, 4: latitude must be from"),
        ("\n".join(["lat,lon", *PLACES, "0,0", "52,13", "41,2"]), "line 6: 0, 0 is far .* lines 7, 8"),
    ],
)
def test_a_refusal_names_every_line(text, message, setting, write):
    with pytest.raises(InputError, match=message):
        load_scenario(**{setting: write(text)})


def test_a_hash_that_may_start_a_name_or_a_comment_needs_quotes(write):
    with pytest.raises(InputError, match="line 3: # may start a comment or a value"):
        load_scenario(sites=write(labelled("name", "hub", "#2", "mast", "roof")))
    assert load_scenario(sites=write(labelled("name", "hub", '"#2"', "mast", "roof"))).cells == 4


@pytest.mark.parametrize(
    "text", ["lat,lon\n48.1,11.5\n#48.2,11.5", "name,lat,lon\na,48.1,11.5\n# b,48.2,11.5"]
)
def test_a_row_that_is_commented_out_is_skipped(text, write):
    assert load_sites(write(text), has_kinds=True).degrees.tolist() == [[48.1, 11.5]]


def test_a_scenario_stored_when_only_kind_was_read_keeps_its_cells(write):
    stored = {"sites": write(labelled("type", "lsc", "lsc", "lsc", "macro")), "tscs": 1, "lscs": 2}
    stored |= {"site_latitude_deg": 48.1, "site_longitude_deg": 11.5}
    with pytest.warns(InputWarning, match="leave out column 'type'"):
        scenario = scenario_from_dict(scenario_to_dict(load_scenario("tiny")) | stored)
    assert (scenario.tscs, scenario.lscs, scenario.site_latitude_deg) == (1, 2, 48.1)


@pytest.mark.parametrize("heading", ["type", "Cell Type", "backhaul"])
def test_kinds_under_another_heading(heading, write):
    scenario = load_scenario(sites=write(labelled(heading, "lsc", "LSC", "lsc", "macro")))
    assert (scenario.tscs, scenario.lscs, scenario.site_latitude_deg) == (0, 3, 48.098)


@pytest.mark.parametrize("types", [("roof", "mast", "roof", "pole"), ("macro", "macro", "lsc", "lsc")])
def test_a_type_that_is_no_kind_decides_nothing(types, write):
    with pytest.warns(InputWarning, match="column 'type'"):
        scenario = load_scenario(sites=write(labelled("type", *types)))
    assert (scenario.tscs, scenario.lscs, scenario.site_latitude_deg) == (1, 2, 48.1)


def test_a_letter_in_a_heading_need_not_be_a_hemisphere_or_minutes(write):
    sites = load_sites(write("Site's latitude,lon,Länge (m)\n48,11,5"), has_kinds=True)
    assert sites.degrees.tolist() == [[48, 11]]


def test_a_file_is_parsed_once_and_its_sites_are_read_only(write):
    sites = load_sites(path := write("\n".join(["lat,lon", *PLACES])), has_kinds=True)
    assert load_sites(path, has_kinds=True) is sites
    with pytest.raises(ValueError, match="read-only"):
        np.negative(sites.degrees, out=sites.degrees)


@pytest.mark.parametrize(
    "text",
    [
        "id;lat/lon\n1;-33.45,-70.66",
        'id,"Position (lon, lat)"\n1,"[-70.66, -33.45]"',
        "id\tlatLng\n1\t-33,45; -70,66",
        "id;Position (lat, lon)\n1;-33.45, -70.66",
        "id,WKT\n1,POINT (-70.66 -33.45)",
        'lat_lon\n"33.45° S, 70.66° W"',
        "Location;Santiago\nlat;lon\n-33.45;-70.66",
        "location;lat;lon\nroof;-33.45;-70.66",
    ],
)
@pytest.mark.filterwarnings("ignore:.*no use is made of column 'location'")
def test_both_coordinates_in_one_column(text, write):
    assert load_sites(write(text), has_kinds=True).degrees.tolist() == [[-33.45, -70.66]]


def test_a_pair_in_no_stated_order_has_its_latitude_first_and_a_warning(write):
    with pytest.warns(InputWarning, match="latitude, then longitude"):
        scenario = load_scenario("tiny", sites=write("site_id;coordinates\n1;48.1000,11.5000\n"))
    assert (scenario.site_latitude_deg, scenario.site_longitude_deg) == (48.1, 11.5)
    with pytest.raises(InputError, match=r"line 2: .* no plain pair"):
        load_scenario("tiny", sites=write("site_id;coordinates\n1;[11.5, 48.1]\n"))


@pytest.mark.parametrize(
    ("setting", "heading", "labels", "cause"),
    [
        ("user_sites", "user_id", "0101", "line 4: user_id '0' is at another place"),
        ("user_sites", "Name", "aabb", "line 3: Name 'a' is at another place"),
        ("sites", "SiteID", "7777", "line 3: SiteID '7' is at another place"),
        ("user_sites", "time_s", "0123", "'time_s' makes the rows a track"),
        ("sites", "GPS time", "0123", "'GPS time' makes the rows a track"),
    ],
)
def test_fixes_of_a_track_are_not_several_users_or_cells(setting, heading, labels, cause, write):
    with pytest.raises(InputError, match=cause):
        load_scenario(**{setting: write(labelled(heading, *labels))})


def test_another_things_id_may_recur_with_a_warning(write):
    with pytest.warns(InputWarning, match="no use is made of column 'cell_id'"):
        assert load_scenario(user_sites=write(labelled("cell_id", *"0101"))).users == 4


def test_metres_and_kilometres_are_not_taken_for_degrees(write):
    with pytest.raises(InputError, match=r"line 3: .* is far from the rest"):
        load_scenario(user_sites=write("lat,lon\n10,20\n-45,80\n12,20"))
    with pytest.warns(InputWarning, match="are they degrees"):
        load_scenario(user_sites=write("lat,lon\n0.1,0.2\n-0.1,0.15"))
