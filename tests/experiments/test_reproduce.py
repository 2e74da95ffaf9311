import csv
import math
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy import integrate, optimize

from lits_gym.cli import main
from lits_gym.envs.observe.features import Turn
from lits_gym.envs.observe.layout import SHARED
from lits_gym.experiments.paper import schemes, sweeps
from lits_gym.experiments.paper.measurements import (
    measure_delays,
    measure_lsc_shares,
    measure_scheme,
    projected_area_km2,
)
from lits_gym.experiments.policy_version import policy_version
from lits_gym.experts.dual_loop import dual_loop
from lits_gym.experts.smpc import smpc
from lits_gym.network.allocation import Allocation
from lits_gym.network.generate import generate
from lits_gym.network.scenario import Scenario
from lits_gym.network.scoring import score
from lits_gym.policies.agent import Agent, Scorer
from lits_gym.policies.agent_file import save_agent

SMALL = sweeps.Plan(
    scheme_instances=2,
    backhaul_instances=2,
    swap_instances=11,
    terminals=(2, 4),
    pruning_terminals=4,
    users=(4,),
    satellites=(1, 2),
    max_links=(1, 2),
    spreads_deg=(20, 55),
    loads_mbit=(0.01, 1.0),
    data_bytes=(3000, 30_000),
)


def read_rows(folder, number):
    (path,) = folder.glob(f"paper-{number}-*.csv")
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.fixture
def reproduce(tmp_path, monkeypatch):
    monkeypatch.setattr(sweeps, "QUICK", SMALL)
    monkeypatch.setattr(sweeps, "PAPER", replace(sweeps.PAPER, users=4))
    return lambda *flags: main(["reproduce", "--quick", "--out", str(tmp_path), "--workers", "1", *flags])


def test_all_figures_are_written_and_an_agent_adds_only_its_own_jobs(reproduce, tmp_path, capsys):
    assert reproduce() == 0
    pictures = capsys.readouterr().out.splitlines()
    assert len(pictures) == 7
    for number, picture in enumerate(pictures, 1):
        with Image.open(picture) as image:
            assert np.asarray(image).std() > 10
        for row in read_rows(tmp_path, number):
            for name in (column.removesuffix("_low") for column in row if column.endswith("_low")):
                low, mean, high = (float(row[name + end]) for end in ("_low", "", "_high"))
                # Two instances may leave the reference's interval around 0, and so a ratio without one.
                assert low <= mean <= high or ("ratio" in name and np.isnan([low, high]).all())

    swaps = [smpc(generate(Scenario(lscs=2), seed), prune=True).counts.executed for seed in range(11)]
    assert float(read_rows(tmp_path, 1)[0]["mean_swaps"]) == pytest.approx(np.mean(swaps), rel=1e-5)
    rainy = [generate(Scenario(lscs=4, rain_min_db=22, rain_max_db=32), seed) for seed in range(11)]
    tried = [sum(smpc(each, prune=prune).counts.attempted for each in rainy) for prune in (True, False)]
    *_, pruned = (row for row in read_rows(tmp_path, 2) if "rain" in row["sky"])
    assert float(pruned["ratio_to_unpruned"]) == pytest.approx(tried[0] / tried[1], rel=1e-5)
    before = read_rows(tmp_path, 3)
    instances = [generate(Scenario(users=4, user_data_bytes=3000), seed) for seed in range(2)]
    rates = [score(instance, dual_loop(instance)).sum_rate_mbps for instance in instances]
    (literal,) = (row for row in before if (row["scheme"], row["data_bytes"]) == ("LITS", "3000"))
    assert float(literal["sum_rate_mbps"]) == pytest.approx(np.mean(rates), rel=1e-5)

    kept = {path: path.stat().st_ino for path in (tmp_path / "jobs").iterdir()}
    assert reproduce("--figures", "3", "--agent", "best-response") == 0
    after = read_rows(tmp_path, 3)
    assert [row for row in after if row["scheme"] != "best-response"] == before
    assert len(after) == len(before) + 2
    assert len(list((tmp_path / "jobs").iterdir())) == len(kept) + 4
    assert all(path.stat().st_ino == inode for path, inode in kept.items())


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--figures", "1", "8"], "from 1 to 7, not 8"),
        (["--figures"], "at least one"),
        (["--agent", "best-respons"], "did you mean 'best-response'"),
        (["--agent", "greedy", "--figures", "1"], "only in figure 3"),
    ],
)
def test_a_mistake_is_one_line_before_any_work(reproduce, tmp_path, capsys, flags, cause):
    assert reproduce(*flags) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


def test_the_schemes_share_one_instance():
    scenario = Scenario(users=20)
    (whole,), (ideal,), (tth,) = (build(scenario, 5) for build in (schemes.lits, schemes.ideal, schemes.tth))
    for variant in (ideal, tth):
        assert np.array_equal(variant.access_snr, whole.access_snr)
        assert np.array_equal(variant.coverage, whole.coverage)
        assert variant.terminals == 0
    assert np.array_equal(tth.fixed_capacity_mbps[:26], whole.fixed_capacity_mbps)
    assert np.all(np.abs(tth.fixed_capacity_mbps[26:] - 25) <= 5)
    assert ideal.fixed_capacity_mbps.min() > 1e6

    wired, satellite = schemes.nits(scenario, 5)
    assert (wired.access_subchannels, satellite.access_subchannels) == (7, 8)
    assert np.array_equal(np.dstack([wired.access_snr, satellite.access_snr]), whole.access_snr)
    assert np.array_equal(wired.coverage | satellite.coverage, whole.coverage)
    assert not wired.coverage[26:].any()
    assert not satellite.coverage[:26].any()
    for half, full in zip((wired, satellite), schemes.nits_whole_band(scenario, 5), strict=True):
        assert np.array_equal(full.access_snr, whole.access_snr)
        assert np.array_equal(full.coverage, half.coverage)


def test_nits_counts_a_user_in_both_networks():
    result = measure_scheme(
        "NITS", {"users": 1, "tscs": 1, "lscs": 1, "radius_m": 50, "user_data_bytes": 1e6}, 0
    )
    assert (result["served"], result["distinct_users"]) == (2, 1)


@pytest.mark.parametrize(("data_bytes", "share"), [(1e6, 1), (1, 0)])
def test_repair_empties_an_lsc_whose_user_has_too_little_data(data_bytes, share):
    """The macro cell has no backhaul, and one byte cannot pay for the round trip."""
    settings = {"users": 1, "tscs": 0, "lscs": 1, "radius_m": 50, "macro_capacity_mbps": 0}
    instance = generate(Scenario(**settings), 2)
    assert instance.access_snr[1].max() > instance.access_snr[0].max()  # so TUASA's start picks the LSC
    (result,) = measure_lsc_shares({**settings, "user_data_bytes": data_bytes}, [2])
    assert (result["before_repair"], result["lsc_share"], result["repair_alone"]) == (1, share, share)


def test_delays_are_the_round_trip_at_no_load_and_the_transmission_time_at_a_large_one():
    (delays_ms,) = measure_delays([1e-9, 1e6], [0])
    instance = generate("paper", 0)
    links = smpc(instance).links
    nearest_s = [
        min(instance.round_trip_s[link.satellite] for link in links if link.terminal == s) for s in range(25)
    ]
    terminal_mbps = score(instance, Allocation(links=links)).terminal_mbps
    assert delays_ms["satellite"] == pytest.approx(
        [1e3 * np.mean(nearest_s), np.mean(1e9 / terminal_mbps)], 1e-4
    )
    assert delays_ms["wired"][1] == pytest.approx(np.mean(1e9 / instance.fixed_capacity_mbps[1:]))


@pytest.mark.parametrize("spread_deg", [1, 55])
def test_the_projected_area_agrees_with_integration(spread_deg):
    def from_zenith_deg(angle):
        return math.degrees(math.atan2(7271 * math.sin(angle), 7271 * math.cos(angle) - 6371))

    edge = optimize.brentq(lambda angle: from_zenith_deg(angle) - spread_deg, 0, 1)
    area_km2, _ = integrate.quad(lambda angle: 2 * math.pi * 6371**2 * math.sin(angle), 0, edge)
    assert projected_area_km2(Scenario(sky_spread_deg=spread_deg)) == pytest.approx(area_km2)


def test_the_distribution_and_its_band():
    rows = sweeps.distribution(np.repeat([7, 3, 5], [20, 50, 30]))
    assert [(row["swaps"], row["cdf"]) for row in rows] == [(3, 0.5), (5, 0.8), (7, 1.0)]
    assert rows[0]["cdf_high"] == pytest.approx(0.5 + 1.358 / 10, abs=1e-4)  # Kolmogorov's 1.358 / √n


def test_retraining_or_editing_a_policy_changes_its_version(tmp_path, monkeypatch):
    versions = []
    for weight in (1.0, 1.0, 2.0):
        shapes = ((2, SHARED.row_width), (1, SHARED.row_width), 1, 1, 1)
        scorer = Scorer(*(np.full(shape, weight, np.float32) for shape in shapes))
        save_agent(Agent({Turn.USER: scorer}), tmp_path)
        versions.append(policy_version(str(tmp_path)))
    assert versions[0] == versions[1] != versions[2]

    monkeypatch.syspath_prepend(tmp_path)
    for action in (0, 1):
        (tmp_path / "edited.py").write_text(
            f"class Mine:\n    def act(self, observation, mask): return {action}"
        )
        versions.append(policy_version("edited:Mine"))
    assert versions[3] != versions[4]
