"""The settings from which instances are drawn: presets, TOML files and keyword overrides."""

import dataclasses
import functools
import numbers
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Annotated, Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from lits_gym.errors import InputError, unknown_name, warn
from lits_gym.network import limits
from lits_gym.network.channels import first_sidelobe_dbi
from lits_gym.network.doubts import overridden_settings, settings_of_absent_parts, unit_doubts
from lits_gym.network.fields import CEILINGS
from lits_gym.network.files.scenario_file import parse_settings, write_settings
from lits_gym.network.orbits.constellation import checked_constellation
from lits_gym.network.orbits.times import iso_text, utc_time
from lits_gym.network.orbits.walker import BUILT_IN, Walker
from lits_gym.network.places import SITE_FILES, checked_site_file, decided_settings, overruled_settings
from lits_gym.network.rain import MIN_PEAK_MM_PER_H
from lits_gym.network.ranges import Between, between, ends_of
from lits_gym.runtime.storage import naming, read_text, user_path

# Ceilings by name: the bits per symbol of each standard's fastest mode.
RADIO_BITS_PER_HZ: Mapping[str, float] = MappingProxyType(
    {
        "5g-nr": 8 * 948 / 1024,  # 256-QAM: 3GPP TS 38.214, Table 5.1.3.1-2
        "dvb-s2x": 5.900855,  # 256-APSK 3/4: ETSI EN 302 307-2, Table 20a
    }
)


class Range(NamedTuple):
    """The values that a setting may take, ends included."""

    least: float
    most: float


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A distribution of instances. The defaults are the `paper` preset.

    A number may be a range, as in `users=(100, 300)` or "100..300", from which each instance draws.
    """

    # The ground
    users: Annotated[int, Range(0, limits.MAX_USERS)] = 300  # J
    tscs: Annotated[int, Range(0, limits.MAX_CELLS)] = 25  # T, wired small cells
    lscs: Annotated[int, Range(0, limits.MAX_CELLS)] = 25  # S, satellite-backhauled small cells
    radius_m: Annotated[float, Range(1, 1e5)] = 1000.0
    small_cell_radius_m: Annotated[float, Range(0, 1e6)] = 200.0
    max_covering_small_cells: Annotated[int, Range(0, limits.MAX_CELLS)] = 7

    # Real places, from CSV files. They decide the counts above, and the site below
    sites: str | None = None  # of the cells
    user_sites: str | None = None

    # Access, in the C band
    access_bandwidth_mhz: Annotated[float, Range(1e-3, 1e5)] = 20.0
    access_subchannels: Annotated[int, Range(1, limits.MAX_SUBCHANNELS)] = 15  # K
    access_carrier_ghz: Annotated[float, Range(0.1, 100)] = 3.5
    user_power_dbm: Annotated[float, Range(-100, 100)] = 23.0
    noise_dbm_per_hz: Annotated[float, Range(-220, -50)] = -174.0
    access_max_bits_per_hz: Annotated[float | None, Range(0.01, 100)] = None  # or a radio's name

    # Traffic and wired backhaul
    user_data_bytes: Annotated[float, Range(0, 1e15)] = 30_000.0  # D_j, per period
    period_s: Annotated[float, Range(1e-6, 1e6)] = 1.0
    user_value_mbps: Annotated[float, Range(0, 1e9)] = 1.0  # μ
    macro_capacity_mbps: Annotated[float, Range(0, 1e15)] = 150.0
    tsc_capacity_min_mbps: Annotated[float, Range(0, 1e15)] = 20.0
    tsc_capacity_max_mbps: Annotated[float, Range(0, 1e15)] = 30.0

    # The sky
    satellites: Annotated[int, Range(0, limits.MAX_SATELLITES)] = 8  # N
    altitude_min_km: Annotated[float, Range(10, 50_000)] = 600.0
    altitude_max_km: Annotated[float, Range(10, 50_000)] = 1200.0
    sky_spread_deg: Annotated[float, Range(0, 90)] = 55.0  # from the zenith
    min_elevation_deg: Annotated[float, Range(0, 90)] = 35.0

    # A real sky, in place of the altitudes and the spread above
    constellation: str | Walker | None = None  # a built-in name, an element file or a pattern
    site_latitude_deg: Annotated[float, Range(-90, 90)] = 39.92
    site_longitude_deg: Annotated[float, Range(-180, 360)] = 116.38
    time: str | None = None  # the window's centre, in ISO 8601; by default the elements' median epoch
    time_window_hours: Annotated[float | None, Range(0, 1e5)] = None  # each seed draws a time in it

    # Satellite backhaul, in the Ka band
    backhaul_bandwidth_mhz: Annotated[float, Range(1e-3, 1e5)] = 400.0
    backhaul_subchannels: Annotated[int, Range(1, limits.MAX_SUBCHANNELS)] = 12  # Q
    backhaul_carrier_ghz: Annotated[float, Range(0.1, 1000)] = 30.0
    g_over_t_db_per_k: Annotated[float, Range(-100, 100)] = 18.5
    noise_figure_db: Annotated[float, Range(0, 100)] = 1.2
    backhaul_fading: Literal["rician", "shadowed-light", "shadowed-average", "shadowed-heavy"] = "rician"
    rician_k: Annotated[float, Range(0, 1e12)] = 7.0  # linear
    backhaul_max_bits_per_hz: Annotated[float | None, Range(0.01, 100)] = None  # or a radio's name

    # The weather
    clear_air_loss_db: Annotated[float, Range(0, 200)] = 0.0  # toward the zenith
    rain_min_db: Annotated[float, Range(0, 200)] = 0.0  # toward the zenith, drawn for each terminal alone
    rain_max_db: Annotated[float, Range(0, 200)] = 0.0
    rain_peak_mm_per_h: Annotated[float, Range(0, 500)] = 0.0  # at the centre of a rain cell; 0 for no cells
    rain_height_km: Annotated[float, Range(0, 10)] = 4.0  # above the ground
    rain_cell_spacing_km: Annotated[float, Range(2, 1000)] = 13.0  # one cell to a square of this side
    wind_m_per_s: Annotated[float, Range(0, 100)] = 10.0  # at which the cells drift

    # The terminals
    max_links: Annotated[int, Range(1, limits.MAX_LINKS)] = 2  # N_r
    max_power_w: Annotated[float, Range(1e-6, 1e6)] = 2.0  # P^T
    dish_diameter_m: Annotated[float, Range(0.01, 100)] = 0.6
    dish_gain_dbi: Annotated[float, Range(0, 100)] = 43.3
    min_separation_deg: Annotated[float, Range(0, 180)] = 2.0  # θ_th

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            object.__setattr__(self, field.name, _checked(field.name, field.type, getattr(self, field.name)))
        if self.sites or self.user_sites:
            vars(self).update(decided_settings(vars(self)))
        lowest = {name: each.low for name, each in self.ranges.items()}
        if (
            self.rain_peak_mm_per_h
            and lowest.get("rain_peak_mm_per_h", self.rain_peak_mm_per_h) < MIN_PEAK_MM_PER_H
        ):
            raise InputError(f"'rain_peak_mm_per_h' must be 0 or from 1, not {self.rain_peak_mm_per_h}")
        if self.rain_peak_mm_per_h and self.backhaul_carrier_ghz < 1:
            raise InputError("rain cells need a 'backhaul_carrier_ghz' from 1, where ITU-R P.838 begins")
        for pair in ("tsc_capacity_{}_mbps", "altitude_{}_km", "rain_{}_db"):
            low, high = pair.format("min"), pair.format("max")
            if getattr(self, low) > (least := lowest.get(high, getattr(self, high))):
                raise InputError(f"'{low}' ({getattr(self, low):g}) is above '{high}' ({least:g})")
        sidelobe_dbi = first_sidelobe_dbi(self.dish_diameter_m, self.backhaul_carrier_ghz)
        if self.dish_gain_dbi <= sidelobe_dbi:
            raise InputError(
                f"'dish_gain_dbi' must be above {sidelobe_dbi:.1f}, the first sidelobe at this "
                f"'dish_diameter_m' and 'backhaul_carrier_ghz', not {self.dish_gain_dbi:g}"
            )
        limits.check_size(
            cells=self.cells,
            users=self.users,
            access_subchannels=self.access_subchannels,
            terminals=self.lscs,
            satellites=self.satellites,
            backhaul_subchannels=self.backhaul_subchannels,
        )
        for doubt in unit_doubts(vars(self)):
            warn(doubt)
        if lowest:
            dataclasses.replace(self, **lowest)  # which checks that end

    @property
    def ranges(self) -> dict[str, Between]:
        """The settings that are ranges."""
        return {name: each for name, each in vars(self).items() if isinstance(each, Between)}

    @property
    def cells(self) -> int:
        """M = 1 + T + S."""
        return 1 + self.tscs + self.lscs

    @property
    def access_mhz(self) -> float:
        """The width of one C-band subchannel."""
        return self.access_bandwidth_mhz / self.access_subchannels

    @property
    def backhaul_mhz(self) -> float:
        """The width of one Ka-band subchannel."""
        return self.backhaul_bandwidth_mhz / self.backhaul_subchannels


def draw_settings(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """With a value from each range. Without ranges, `rng` does not advance."""
    return _replaced(scenario, {name: each.draw(rng) for name, each in scenario.ranges.items()})


def require_fixed(scenario: Scenario, where: str, *names: str) -> None:
    """Refuse a range for these settings, or without `names` for any."""
    for name, value in scenario.ranges.items():
        if name in names or not names:
            raise InputError(f"'{name}' must be one number {where}, not the range {value}")


def at_end(scenario: Scenario, end: Literal["low", "high"]) -> Scenario:
    """With each range at one of its ends."""
    return _replaced(scenario, {name: getattr(each, end) for name, each in scenario.ranges.items()})


@functools.lru_cache(maxsize=64)
def unused_settings(scenario: Scenario) -> tuple[str, ...]:
    """Warnings for the first draw. Until then, a `constellation` that gives them a use may yet come."""
    return tuple(overridden_settings(vars(scenario), differences(scenario, PRESETS["paper"])))


def differences(scenario: Scenario, base: Scenario) -> dict[str, Any]:
    return {name: value for name, value in vars(scenario).items() if value != getattr(base, name)}


def _checked(name: str, annotation: Any, value: Any) -> Any:
    """`value` as the plain Python type that `annotation` asks for."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    elif isinstance(value, list | tuple) and len(value) == 1:
        value = value[0]
    if isinstance(value, str) and value.strip().lower() == "none" and getattr(Scenario, name) is None:
        return None
    if name == "constellation":
        return checked_constellation(value)
    if name in SITE_FILES:
        return checked_site_file(name, value)
    if get_origin(annotation) is Annotated and (ends := ends_of(value)) and None not in ends:
        low, high = (_checked(name, annotation, each) for each in ends)
        if None in (low, high) or isinstance(low, Between) or isinstance(high, Between) or low > high:
            raise InputError(f"'{name}' as a range must go from a number to a larger one, not {value!r:.60}")
        return between(low, high)
    if name in CEILINGS and isinstance(value, str):
        named = {**RADIO_BITS_PER_HZ, "none": None}
        if value.strip().lower() not in named:
            raise InputError(unknown_name(name, value, named))
        return named[value.strip().lower()]
    if name == "time":
        return None if value is None else iso_text(utc_time(value, "'time'"))
    if get_origin(annotation) is Literal:
        if not isinstance(value, str):
            raise InputError(f"'{name}' must be text, not {value!r:.60}")
        if value.strip().lower() not in get_args(annotation):
            raise InputError(unknown_name(name, value, get_args(annotation)))
        return value.strip().lower()
    kind, (least, most) = get_args(annotation)
    if kind == float | None:
        return None if value is None else _checked(name, Annotated[float, Range(least, most)], value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"'{name}' must be a number, not {value!r:.60}")
    if not least <= value <= most:
        raise InputError(f"'{name}' must be from {least:g} to the limit of {most:g}, not {value!s:.60}")
    if kind is int and value % 1:
        raise InputError(f"'{name}' must be a whole number, not {value}")
    return kind(value)


PRESETS: Mapping[str, Scenario] = MappingProxyType(
    {
        "paper": Scenario(),
        "paper-3kb": Scenario(user_data_bytes=3000),
        "storm": Scenario(
            satellites=4, sky_spread_deg=12, backhaul_subchannels=10, rain_min_db=22, rain_max_db=32
        ),
        "cluster": Scenario(sky_spread_deg=6),
        "tiny": Scenario(
            users=6,
            tscs=1,
            lscs=2,
            radius_m=300,
            access_bandwidth_mhz=3,
            access_subchannels=2,
            satellites=2,
            backhaul_bandwidth_mhz=60,
            backhaul_subchannels=2,
        ),
        "metro": Scenario(users=3000, tscs=250, lscs=250, radius_m=1000 * 10**0.5, satellites=48),
        **{name: Scenario(constellation=name) for name in BUILT_IN},
        "traffic": Scenario(constellation="starlink", backhaul_bandwidth_mhz=100, backhaul_subchannels=5),
        "mobility": Scenario(
            users=100,
            tscs=8,
            lscs=8,
            radius_m=400,
            access_max_bits_per_hz=RADIO_BITS_PER_HZ["5g-nr"],
            backhaul_max_bits_per_hz=RADIO_BITS_PER_HZ["dvb-s2x"],
            backhaul_bandwidth_mhz=120,
            rain_min_db=22,
            rain_max_db=32,
            backhaul_subchannels=4,
        ),
        # The manual's page on scenarios gives each value's source.
        "deployed": Scenario(
            constellation="starlink",
            access_max_bits_per_hz=RADIO_BITS_PER_HZ["5g-nr"],
            backhaul_max_bits_per_hz=RADIO_BITS_PER_HZ["dvb-s2x"],
            backhaul_bandwidth_mhz=50,
            backhaul_subchannels=2,
            g_over_t_db_per_k=13,
            noise_figure_db=0,
            clear_air_loss_db=0.69,
            rain_peak_mm_per_h=46,
            rain_height_km=4.06,
        ),
    }
)


def load_scenario(source: str | Path | Scenario = "paper", **overrides: Any) -> Scenario:
    """A scenario, with its settings checked.

    Args:
        source: A preset's name in any letter case, a TOML file or a `Scenario`.
        **overrides: Settings to change, as in `users=100`.
    """
    if isinstance(source, Scenario):
        base = source
    elif isinstance(source, dict):  # as a `Scenario` comes back from an environment's spec in JSON
        base = scenario_from_dict(source)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"a scenario is a preset's name, a TOML path or a Scenario, not {source!r:.60}")
    elif isinstance(source, str) and (source.strip().lower() in PRESETS or not _is_path(source)):
        base = _preset(source)
    else:
        base = _read_toml(user_path(source))
    return with_settings(base, overrides)


def with_settings(base: Scenario, settings: Mapping[str, Any]) -> Scenario:
    """`base` with some settings changed. A misspelt one gets the nearest name, a pointless one a warning."""
    scenario = _replaced(base, settings)
    if settings:
        # A saved file lists every setting, so one that it has no use for is no mistake.
        is_saved = len(settings) > len(vars(scenario)) / 2
        for doubt in settings_of_absent_parts(
            vars(scenario), [] if is_saved else differences(scenario, base)
        ):
            warn(doubt)
        for name in overruled_settings(vars(scenario), settings):
            warn(f"'{name}' has no effect: the site files make it {getattr(scenario, name)}")
    return scenario


def _replaced(base: Scenario, settings: Mapping[str, Any]) -> Scenario:
    known = [field.name for field in dataclasses.fields(Scenario)]
    for name in settings:
        if name not in known:
            raise InputError(unknown_name("setting", str(name), known))
    return dataclasses.replace(base, **settings) if settings else base


def scenario_to_dict(scenario: Scenario) -> dict[str, Any]:
    """Every setting, as values that JSON can hold."""
    return dataclasses.asdict(scenario) | {name: repr(each) for name, each in scenario.ranges.items()}


def scenario_from_dict(settings: Mapping[str, Any]) -> Scenario:
    """The inverse of `scenario_to_dict`. Missing settings come from `settings["preset"]`, or `paper`."""
    if not isinstance(settings, Mapping):
        raise InputError(f"a scenario must be a table of settings, not {settings!r:.60}")
    changes = dict(settings)
    base = _preset(str(changes.pop("preset", "paper")))
    return _replaced(base, changes)


def save_scenario(scenario: Scenario, path: str | Path) -> None:
    """Write every setting as TOML, so that the file keeps its meaning if a preset changes.

    Args:
        scenario: The one to write.
        path: The file.
    """
    scenario = load_scenario(scenario)
    write_settings(path, scenario_to_dict(scenario), vars(PRESETS["paper"]), bool(scenario.ranges))


def _is_path(source: str) -> bool:
    return "." in source or os.sep in source or os.path.isfile(source)  # noqa: PTH113 (never raises)


def _preset(name: str) -> Scenario:
    try:
        return PRESETS[name.strip().lower()]
    except KeyError:
        raise InputError(unknown_name("preset", name, PRESETS)) from None


def _read_toml(path: Path) -> Scenario:
    text = read_text(path)
    with naming(path):
        settings = parse_settings(text, Scenario.__dataclass_fields__)
        if "constellation" in settings:
            settings["constellation"] = checked_constellation(settings["constellation"], path.parent)
        for name in settings.keys() & SITE_FILES:
            settings[name] = checked_site_file(name, settings[name], path.parent)
        return with_settings(_preset(str(settings.pop("preset", "paper"))), settings)
