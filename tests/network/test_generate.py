"""Drawn instances: their geometry, their link budgets and their random streams."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
from gymnasium.utils import seeding
from scipy import stats

from lits_gym.errors import InputError
from lits_gym.network.channels import free_space_gain
from lits_gym.network.generate import generate
from lits_gym.network.ground import Cells, draw_access_snr, place_users
from lits_gym.network.scenario import load_scenario
from lits_gym.network.sky import Sky, mean_backhaul_snr_per_w, slant_range_m, view_sky

PAPER = load_scenario()
GROUND = ("access_snr", "coverage", "fixed_capacity_mbps", "cell_xy_m", "user_xy_m")
BACKHAUL = ("backhaul_snr_per_w", "antenna_gain", "elevation_deg", "round_trip_s", "cell_xy_m")


def same(first, second, names=GROUND + BACKHAUL):
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names)


def test_the_paper_preset():
    instance = generate(PAPER, 0)
    assert instance.access_snr.shape == (51, 300, 15)
    assert instance.backhaul_snr_per_w.shape == (25, 8, 12)
    assert (instance.access_mhz, instance.backhaul_mhz) == pytest.approx((20 / 15, 400 / 12))
    assert instance.user_data_mbit == pytest.approx(0.24)
    assert instance.fixed_capacity_mbps[0] == 150
    assert instance.fixed_capacity_mbps[1:] == pytest.approx(25, abs=5)


def test_a_seed_means_gymnasiums_stream():
    rng, _ = seeding.np_random(5)
    assert same(generate(PAPER, 5), generate(PAPER, rng))
    assert not same(generate(PAPER, 5), generate(PAPER, rng), ["access_snr"])


def test_restoring_a_generators_state_repeats_the_instance():
    rng = np.random.default_rng(1)
    state, first = rng.bit_generator.state, generate("tiny", rng)
    rng.bit_generator.state = state
    assert same(first, generate("tiny", rng))


@pytest.mark.parametrize("seed", [-1, 1.5, None, "3"])
def test_a_bad_seed(seed):
    with pytest.raises(InputError, match="seed"):
        generate(PAPER, seed)


def test_users_and_satellites_leave_each_other_alone():
    instance = generate(PAPER, 3)
    assert same(instance, generate(load_scenario(users=17), 3), BACKHAUL)
    assert same(instance, generate("storm", 3), GROUND)


def test_the_kernels_layout_survives_copies():
    instance = generate("tiny", 0)
    replaced = dataclasses.replace(instance, period_s=2)
    assert np.shares_memory(replaced.access_snr, instance.access_snr)
    for each in (instance, replaced, copy.deepcopy(instance), pickle.loads(pickle.dumps(instance))):
        assert each.access_snr.transpose(1, 2, 0).flags.c_contiguous
        assert same(each, instance)


@pytest.mark.parametrize("most", [0, 2, 7])
def test_coverage_is_the_macro_cell_and_the_nearest_in_range(most):
    instance = generate(load_scenario(radius_m=500, users=60, max_covering_small_cells=most), 0)
    for user, xy_m in enumerate(instance.user_xy_m):
        by_distance = sorted((np.hypot(*(instance.cell_xy_m[cell] - xy_m)), cell) for cell in range(1, 51))
        expected = [cell for distance_m, cell in by_distance if distance_m <= 200][:most]
        assert set(np.flatnonzero(instance.coverage[:, user])) == {0, *expected}


def test_users_are_uniform_in_the_disc_and_satellites_in_the_cap():
    instance = generate(load_scenario(users=2000, tscs=0, lscs=1, satellites=500), 0)
    sin_35, half_light_km_per_s = np.sin(np.radians(35)), 149_896.229
    for sample in (
        (instance.user_xy_m**2).sum(axis=1) / 1000**2,
        np.arctan2(*instance.user_xy_m.T) / (2 * np.pi) + 0.5,
        (np.sin(np.radians(instance.elevation_deg[0])) - sin_35) / (1 - sin_35),
        instance.azimuth_deg / 360,
        (instance.round_trip_s * half_light_km_per_s - 600) / 600,
    ):
        assert stats.kstest(sample, "uniform").pvalue > 0.005


def test_the_access_link_budget():
    # 10 m always has a line of sight: 23 dBm − 60.88 dB, over −174 + 61.25 dBm of noise.
    rng = np.random.default_rng(0)
    users = place_users(PAPER, Cells(np.zeros((1, 2)), np.ones(1)), np.tile([6.0, 8.0], (4000, 1)), rng)
    assert np.mean(10 * np.log10(users.mean_snr)) == pytest.approx(74.87, abs=0.15)
    fading = draw_access_snr(PAPER, users.mean_snr, rng) / users.mean_snr[:, :, None]
    assert stats.kstest(fading.ravel(), "expon").pvalue > 0.01


def test_the_satellite_link_budget():
    # Each satellite is 1000 km away: overhead, and 30° above the eastern horizon.
    sky = Sky(np.array([[0, 0, 1e6], [0.75**0.5 * 1e6, 0, 0.5e6]]), np.array([1e6, 554e3]))
    view = view_sky(PAPER, np.zeros((1, 2)), sky)
    assert view.elevation_deg[0] == pytest.approx([90, 30])
    assert view.visible.tolist() == [[True, False]]
    assert view.azimuth_deg[1] == pytest.approx(90)
    assert view.round_trip_s[0] == pytest.approx(6.6713e-3, rel=1e-4)
    assert 10 * np.log10(view.antenna_gain.ravel()) == pytest.approx([43.3, -7.78, -7.78, 43.3], abs=0.01)
    clear_db = -181.99 + 18.5 - 1.2 + 228.60 - 75.23  # free space, G/T, noise figure, Boltzmann, 33.3 MHz
    mean = mean_backhaul_snr_per_w(view, rain_db=np.array([10.0]))
    assert 10 * np.log10(mean[0]) == pytest.approx([clear_db - 10, clear_db - 20], abs=0.01)


def test_the_uplink_budget_of_3gpp_tr_38_821_case_sc6():
    range_m = slant_range_m(600e3, np.sin(np.radians(30)))
    assert -10 * np.log10(free_space_gain(range_m, 30)) == pytest.approx(182.6, abs=0.05)
    # One carrier of 400 MHz. Its G/T holds the noise figure, so that setting takes the other losses.
    scenario = load_scenario(backhaul_subchannels=1, g_over_t_db_per_k=13, noise_figure_db=0.8)
    sky = Sky(range_m * np.array([[0.75**0.5, 0, 0.5]]), np.array([600e3]))
    view = view_sky(scenario, np.zeros((1, 2)), sky)
    eirp_w = 10 ** ((76.2 - 30) / 10)
    assert 10 * np.log10(eirp_w * view.clear_snr_per_w.item()) == pytest.approx(18.4, abs=0.1)


@pytest.mark.parametrize(("fading", "mean_power"), [("rician", 1), ("shadowed-heavy", 0.1269)])
def test_backhaul_snr_has_the_mean_of_a_spherical_earth(fading, mean_power):
    scenario = load_scenario(users=0, lscs=2, backhaul_subchannels=1000, backhaul_fading=fading)
    instance = generate(scenario, 0)
    # The law of sines in the triangle of the Earth's centre, the terminal and the satellite
    elevation, orbit_km = np.radians(instance.elevation_deg), 6371 + instance.round_trip_s * 149_896.229
    nadir = np.arcsin(6371 / orbit_km * np.cos(elevation))
    range_km = orbit_km * np.cos(elevation + nadir) / np.cos(elevation)
    snr_db = -(121.99 + 20 * np.log10(range_km)) + 18.5 - 1.2 + 228.60 - 56.02  # 0.4 MHz
    ratio = instance.backhaul_snr_per_w.mean(axis=2) / 10 ** (snr_db / 10)
    assert ratio.mean() == pytest.approx(mean_power, rel=0.025)
