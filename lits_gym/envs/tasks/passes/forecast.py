"""What the orbits and the present channels say of the time to come.

It never looks at later fading, and takes the rain to stay where it is.

The forecast counts the present fading for the present slot only. It scales each link by the share of the time
that it would be live, after any silence and before its satellite sets. If a handover outlasts the period, the
window is the fewest whole periods that outlast a handover.

A satellite's outlook is its lead in interference-free rate over the average satellite in view, for as long as
it stays up, plus the handover that it puts off, all discounted by 1/e a minute. Times in view are followed to
400 s past the episode.
"""

import numpy as np

from lits_gym.envs.tasks.passes.world import World
from lits_gym.network.backhaul import Backhaul, new_backhaul
from lits_gym.network.channels import from_db
from lits_gym.network.formulas import distortion_at
from lits_gym.network.real_sky import sky_of
from lits_gym.network.sky import SkyView, mean_backhaul_snr_per_w, view_sky, weather_loss_db

_MOST_VIEWS = 5  # moments of a window at which its geometry is worked out
_OUTLOOK_S = 60.0  # the time over which a later rate comes to count 1/e as much
_TINY = 1e-300


def forecast_backhaul(world: World, wait_s: np.ndarray) -> Backhaul:
    """An idle backhaul whose link rates are the means to be expected over the coming window.

    Rates are nearly linear in decibels, so channels are averaged in decibels, with the present fading for the
    present slot only. The airtime leaves out `wait_s` (A, N), and the slots after a satellite sets.
    """
    backhaul, slot_s, slots = new_backhaul(world.instance), world.timing.slot_s, world.timing.window_slots
    if not backhaul.snr_per_w.size:
        return backhaul
    is_up = np.logical_and.accumulate(world.by_column(world.visible[:, world.slot :][:, :slots]), axis=1)
    is_up[:, 0] = True  # the slot's own visibility rules here, terminal by terminal
    slots_up = is_up.sum(axis=1)
    backhaul.airtime[:] = np.maximum(slots_up * slot_s - wait_s, 0.0) / (slots * slot_s)

    moments = np.linspace(0, slots - 1, min(slots, _MOST_VIEWS)).round().astype(int)
    views = [_view(world, world.slot + moment) for moment in moments]
    is_up = is_up[:, moments].T
    weight = is_up / is_up.sum(axis=0)  # (moments, N)
    log_mean = np.log([mean_backhaul_snr_per_w(view, world.layout.rain_db) + _TINY for view in views])
    log_fading = np.log(backhaul.snr_per_w + _TINY) - log_mean[0][:, None, :]
    log_fading = log_fading.mean() + (log_fading - log_fading.mean()) / slots_up
    backhaul.snr_per_w[:] = np.exp((weight[:, None, :] * log_mean).sum(axis=0)[:, None, :] + log_fading)

    # A brief close approach costs far less than its mean gain would, so average its harm: log(1 + INR).
    inr_per_gain = backhaul.snr_per_w.mean(axis=(0, 1)) * backhaul.max_power_w / backhaul.max_links + _TINY
    gain = np.array([view.antenna_gain[0] for view in views]) * is_up[:, :, None]
    harm = (weight[:, None, :] * np.log1p(gain * inr_per_gain)).sum(axis=0)
    backhaul.gain[:] = np.expm1(harm) / inr_per_gain
    return backhaul


def outlook(world: World) -> np.ndarray:
    """(N,) what it is worth to be on each satellite when the window ends, against being idle then.

    That is its discounted lead in clear-channel rate over the average satellite in view, for as long as it
    stays up, plus the handover that it puts off. The unit is one bit/s/Hz for the length of a window.
    """
    scenario, timing, offsets_s = world.scenario, world.timing, world.tracks.offsets_s
    first = world.slot + timing.window_slots
    times = slice(first, np.searchsorted(offsets_s, offsets_s[first] + 4 * _OUTLOOK_S, "right") + 1)
    visible = world.visible[:, times]
    if not visible.any() or not scenario.lscs:
        return np.zeros(scenario.satellites)
    # Any one link budget gives the others, as free-space loss goes with the square of the range.
    view = view_sky(scenario, np.zeros((1, 2)), sky_of(world.tracks, np.zeros(1, int), first))
    clear = view.clear_snr_per_w * (world.range_m[0, first] / world.range_m[:, times]) ** 2
    weather_db, position_m = np.zeros(visible.shape), world.tracks.position_m[:, times][visible]
    weather_db[visible] = np.ravel(weather_loss_db(scenario, world.layout.rain, np.zeros((1, 2)), position_m))
    view = view._replace(
        clear_snr_per_w=clear, weather_db=weather_db, elevation_deg=world.elevation_deg[:, times]
    )
    snr_per_w = mean_backhaul_snr_per_w(view, world.layout.rain_db.mean(keepdims=True))
    snr = snr_per_w * from_db(scenario.dish_gain_dbi) * scenario.max_power_w / scenario.max_links
    efficiency = np.log2(1.0 + snr / (1.0 + distortion_at(world.instance.backhaul_max_bits_per_hz) * snr))
    usual = (efficiency * visible).sum(axis=0) / np.maximum(visible.sum(axis=0), 1)
    stays = np.logical_and.accumulate(world.visible[:, world.slot : times.stop], axis=1)[
        :, first - world.slot :
    ]
    lead = (efficiency - usual) * _OUTLOOK_S + usual * timing.handover_s
    discount = np.exp((offsets_s[first] - offsets_s[times]) / _OUTLOOK_S)
    value = (stays * lead)[:, :-1] @ -np.diff(discount)
    return world.by_column(value) / (timing.window_slots * timing.slot_s)


def _view(world: World, slot: int) -> SkyView:
    """From the macro cell: the terminals are too near it to see the sky much otherwise, but for the rain."""
    scenario, layout, sky = world.scenario, world.layout, sky_of(world.tracks, world.rows, slot)
    weather_db = weather_loss_db(scenario, layout.rain, layout.cells.terminal_xy_m, sky.position_m)
    return view_sky(scenario, np.zeros((1, 2)), sky)._replace(weather_db=weather_db)
