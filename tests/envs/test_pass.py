"""`Pass-v2`: the moving world, handover accounting, rewards and features."""

import itertools
from datetime import timedelta

import numpy as np
import pytest
from envs.catalogue import EDGE_SETTINGS, FORMS, SMALL, STRICT, random_steps

from lits_gym import Allocation, InputError, Link, Turn, generate, load_scenario, make_policy, play, score
from lits_gym.envs.observe.features import PROGRESS, PairFeature, PassFeature, SwapFeature
from lits_gym.envs.observe.layout import DROP, PASS
from lits_gym.envs.observe.sky_forecast import TIME_UNIT_S
from lits_gym.envs.tasks.passes.forecast import outlook
from lits_gym.envs.tasks.passes.pass_env import PassEnv
from lits_gym.network.real_sky import scenario_tracks
from lits_gym.policies.policy import episode

pytestmark = STRICT
SKY = load_scenario(SMALL, constellation="starlink", satellites=8)
LINKS = {"backhaul_only": True, "shortlist": None}  # so that an action is its move
LONE = {"lscs": 1, "max_links": 1, **LINKS}


class Recorded(PassEnv):
    """Keeps each slot's instance and allocation, and each antenna's track, subchannel and power."""

    def reset(self, **arguments):
        self.slots = []
        return super().reset(**arguments)

    def _end_slot(self):
        worth, antennas = super()._end_slot(), self.antennas
        columns = zip(antennas.satellite, antennas.subchannel, antennas.power_w, strict=True)
        held = {
            antenna: (self.world.rows[satellite], Link(antenna // self.instance.max_links, satellite, *rest))
            for antenna, (satellite, *rest) in enumerate(columns)
            if satellite >= 0
        }
        self.slots.append((self.instance, self.allocation, held))
        return worth


def finish_rematch(env):
    """Pass until the next rematch or the end, and return the last info."""
    slot = env.world.slot
    while True:
        _, _, is_over, _, info = env.step(PASS)
        if is_over or env.world.slot != slot:
            return info


def lasting_columns(env, seconds):
    return np.flatnonzero(env.world.time_in_view_s > seconds).tolist()


@pytest.mark.parametrize("handover_s", [0, 2, 5, 7, 15, 22, 34])
def test_capacity_handovers_and_outage_match_a_count_second_by_second(handover_s):
    env = Recorded(SKY, **LINKS, duration_s=100, handover_s=handover_s, min_separation_deg=0)
    steps = list(random_steps(env, 1, masked_share=0.3))
    before, ready_s, handovers, capacity, outage = None, {}, 0, [], []
    for slot, (instance, _, held) in enumerate(env.slots):
        for antenna, (track, _) in held.items():
            if before is not None and before.get(antenna, [None])[0] != track:
                assert slot % 3 == 0
                ready_s[antenna], handovers = 5 * slot + handover_s, handovers + 1
        before = held
        for second in range(5 * slot, 5 * slot + 5):
            live = tuple(link for antenna, (_, link) in held.items() if ready_s.get(antenna, 0) <= second)
            scored = score(instance, Allocation(links=live))
            assert scored.violations == []
            capacity.append(scored.backhaul_mbps)
            outage.append(1 - len({link.terminal for link in live}) / 4)
    info = steps[-1][4]
    assert info["handovers"] == handovers > 10
    assert info["backhaul_mbps"] == pytest.approx(np.mean(capacity))
    assert info["outage"] == pytest.approx(np.mean(outage))
    assert (info["objective"], info["mean_users"]) == (0, 0)
    assert sum(step[1] for step in steps) == pytest.approx(sum(capacity) / 15)


@pytest.mark.parametrize("multipliers", ["tight", 0.3, "dual"])
@FORMS
def test_joint_rewards_add_up_to_the_freshly_scored_lagrangians(multipliers, form):
    env = Recorded(SKY, duration_s=40, handover_s=0, multipliers=multipliers, **form)
    steps = list(random_steps(env, 2))
    scores = [score(instance, allocation) for instance, allocation, _ in env.slots]
    info, total = steps[-1][4], sum(step[1] for step in steps)
    assert all(each.violations == [] for each in scores)
    assert (info["repaired_users"] > 0) == (env.overload == "priced")
    assert info["objective"] == pytest.approx(np.mean([each.objective for each in scores]))
    assert info["mean_users"] == pytest.approx(np.mean([each.users for each in scores]))
    assert info["mean_sum_rate_mbps"] == pytest.approx(np.mean([each.sum_rate_mbps for each in scores]))
    assert total == pytest.approx(info["mean_lagrangian"] * 8 / 3)
    if multipliers != "dual":
        price = 0.01 if multipliers == "tight" else multipliers
        lagrangians = [s.objective + price * (s.cell_capacity_mbps - s.cell_rate_mbps).sum() for s in scores]
        assert total == pytest.approx(sum(lagrangians) / 3)


def test_under_the_mask_no_users_move_adds_overload_and_moves_of_two_users_pay_what_they_show():
    def value(env):
        result = score(env.instance, env.allocation)
        spare = result.cell_capacity_mbps - result.cell_rate_mbps
        return result.objective + np.where(spare < 0, 10 * spare, 0.01 * spare).sum(), result.overload_mbps

    env, rng, pairs = PassEnv(SKY, duration_s=20, handover_s=0), np.random.default_rng(0), 0
    env.reset(seed=0)
    while env.is_running:
        shown, state, users = env.candidates, env.state, set(env.allocation.users)
        action = rng.choice(np.flatnonzero(shown.mask))
        # A rematch's own users play on a forecast, which `score` does not know.
        is_checked = env.turn == Turn.USER and not env.schedule.planned_sweeps(Turn.PASS_ANTENNA)
        before, reward = value(env), env.step(action)[1]
        if is_checked and env.state is state and env.is_running:
            change, added_overload_mbps = np.subtract(value(env), before)
            assert (reward, shown.gain[action]) == pytest.approx((change / 3, change / 3), abs=1e-6)
            assert added_overload_mbps < 1e-8
            if shown.rows[action, PairFeature.TWO_USERS]:
                assert len({each.user for each in users ^ set(env.allocation.users)}) == 2
                pairs += 1
    assert pairs > 5


@pytest.mark.filterwarnings("ignore:a policy chose a move")
@pytest.mark.parametrize("name", ["greedy", "random"])
def test_a_solver_places_its_users_under_the_mask_and_on_any_shortlist(name):
    slots = []
    for arguments in {"shortlist": None, "overload": "priced"}, {"shortlist": None}, {}, {"shortlist": 4}:
        env = Recorded(SKY, duration_s=30, **arguments)
        _, *steps = episode(env, make_policy(name), 3)
        assert not any(step.info["masked_action"] for step in steps)
        assert sum(step.reward for step in steps) == pytest.approx(steps[-1].info["mean_lagrangian"] * 6 / 3)
        slots.append([allocation for _, allocation, _ in env.slots])
    assert all(allocation.users for allocation in slots[0])
    assert slots[1:] == [slots[0]] * 3


def test_users_get_no_capacity_from_a_silent_antenna():
    env = Recorded(SKY, duration_s=45, handover_s=30, max_links=1, shortlist=None)
    play(env, make_policy("random"), 0)
    silent = 0
    for _, allocation, held in env.slots:
        live = {link.terminal for link in allocation.links}
        silent += len(held) - len(live)
        assert {user.cell - 3 for user in allocation.users if user.cell >= 3} <= live
    assert silent > 0


def test_a_swaps_reward_is_its_effect_on_the_period():
    def period(action):
        env = PassEnv(SKY, **LINKS, duration_s=30, rician_k=1e12)
        env.reset(seed=3)
        finish_rematch(env)
        column = next(each for each in lasting_columns(env, 20) if each != env.antennas.satellite[0])
        reward = env.step(action(env, column))[1]
        finish_rematch(env)
        return reward, np.mean([result.backhaul_mbps for result in env.results[3:]])

    stay, move = (
        period(lambda env, column: PASS),
        period(lambda env, column: env.state.link_move(column, 2)),
    )
    assert stay[0] == 0
    assert abs(move[0]) > 3
    assert move[0] == pytest.approx(move[1] - stay[1], rel=0.05)


def test_only_the_outcome_of_a_rematch_counts():
    env = PassEnv(SKY, **LONE, duration_s=75, handover_s=20, sweeps=4)
    env.reset(seed=0)
    first, second = lasting_columns(env, 75)[:2]

    def rematch(*choices):
        for choice in choices:
            env.step(DROP if choice is None else env.state.link_move(*choice))
        finish_rematch(env)
        return env.results[-3].handovers, [result.outage for result in env.results[-3:]]

    assert rematch((second, 1), (first, 0)) == (0, [0, 0, 0])  # the first matching is free
    assert rematch((second, 0), None, (first, 2)) == (0, [0, 0, 0])  # there and back, on a new subchannel
    assert rematch((second, 0)) == (1, [1, 1, 1])
    assert rematch(None, (first, 0), (second, 1)) == (0, [1, 0, 0])  # five seconds of silence were left
    assert env.results[-1].backhaul_mbps > 0


def test_a_link_after_an_idle_period_is_a_handover():
    env = PassEnv(SKY, **LONE, duration_s=45)
    env.reset(seed=0)
    action = env.state.link_move(lasting_columns(env, 45)[0], 1)
    for choice in action, DROP, action:
        env.step(choice)
        info = finish_rematch(env)
    assert [result.outage for result in env.results] == pytest.approx([0, 0, 0, 1, 1, 1, 0.4, 0, 0])
    assert info["handovers"] == 1


def test_a_link_breaks_in_the_first_slot_without_its_satellite():
    env = PassEnv(SKY, **LONE, duration_s=240, slots_per_rematch=48)
    env.reset(seed=0)
    column = lasting_columns(env, 20)[0]
    left_s, name = env.world.time_in_view_s[column], env.world.tracks.names[env.world.rows[column]]
    tracks = scenario_tracks(SKY, env.world.time + timedelta(seconds=left_s - 1), [0, 2])
    assert tracks.visible[tracks.names.index(name)].tolist() == [True, False]
    env.install([Link(0, column, 0, 2.0)])
    finish_rematch(env)
    assert [result.backhaul_mbps > 0 for result in env.results] == [5 * slot < left_s for slot in range(48)]


def test_links_that_drift_into_line_never_both_transmit():
    env = Recorded(SKY, **LONE | {"max_links": 2}, duration_s=90, slots_per_rematch=18, min_separation_deg=5)
    env.reset(seed=0)
    gap_deg = lambda pair: abs(np.subtract(*env.world.elevation_deg[env.world.rows[list(pair)], :18]))  # noqa: E731
    pairs = itertools.combinations(lasting_columns(env, 90), 2)
    pair = next(each for each in pairs if gap_deg(each)[0] > 6 and gap_deg(each).min() < 4)
    env.install([Link(0, column, 0, 1.0) for column in pair])
    finish_rematch(env)
    assert {len(allocation.links) for _, allocation, _ in env.slots} == {1, 2}
    assert all(score(instance, allocation).violations == [] for instance, allocation, _ in env.slots)


def test_satellites_keep_their_columns_and_the_highest_fill_the_rest():
    env = PassEnv(SKY, backhaul_only=True, satellites=3)
    env.reset(seed=4)
    world, refills = env.world, 0
    while world.slot < 57:
        before = world.rows.copy()
        finish_rematch(env)
        elevation_deg = world.elevation_deg[:, world.slot]
        stayed = elevation_deg[before] >= 35
        others = [row for row in np.argsort(-elevation_deg) if row not in before]
        assert world.rows[stayed].tolist() == before[stayed].tolist()
        assert world.rows[~stayed].tolist() == others[: (~stayed).sum()]
        assert env.instance.elevation_deg[0] == pytest.approx(elevation_deg[world.rows], abs=0.1)
        refills += (~stayed).sum()
    assert refills >= 3


def test_the_world_does_not_depend_on_the_actions_or_the_mode():
    envs = [Recorded(SKY, duration_s=30, backhaul_only=flag, shortlist=None) for flag in (False, False, True)]
    list(random_steps(envs[0], 5))
    play(envs[1], make_policy("smpc"), 5)
    play(envs[2], make_policy("greedy"), 5)
    first, second, third = ([slot[0] for slot in env.slots] for env in envs)
    assert np.array_equal(first[0].access_snr, generate(SKY, 5).access_snr)
    for one, two, three in zip(first, second, third, strict=True):
        assert np.array_equal(one.access_snr, two.access_snr)
        assert np.array_equal(one.backhaul_snr_per_w, two.backhaul_snr_per_w)
        assert np.array_equal(one.backhaul_snr_per_w, three.backhaul_snr_per_w)
        assert three.users == 0
    for one, two in itertools.pairwise(first):
        change = np.log(two.backhaul_snr_per_w / one.backhaul_snr_per_w)
        assert change.std(axis=2).mean() > 0.3  # fresh fading: motion alone moves all subchannels alike


def test_users_keep_their_units_until_they_leave():
    env = PassEnv(SKY, duration_s=200, user_stay_s=20)
    policy, (observation, info), left, kept = make_policy("best-response"), env.reset(seed=6), 0, 0
    policy.reset(env)
    is_over = False
    while not is_over:
        state = env.state
        observation, _, is_over, _, info = env.step(policy.act(observation, info["action_mask"]))
        if env.instance is not state.instance:
            is_new = (env.instance.user_xy_m != state.instance.user_xy_m).any(axis=1)
            assert env.allocation.users == tuple(u for u in state.allocation.users if not is_new[u.user])
            left, kept = left + is_new.sum(), kept + len(env.allocation.users)
    assert kept > 100
    assert left / (39 * 24) == pytest.approx(1 - np.exp(-5 / 20), abs=0.04)


def test_the_pass_columns_say_what_a_move_then_does():
    env, rng = PassEnv(SKY, **LINKS, duration_s=150, sweeps=3), np.random.default_rng(0)
    env.reset(seed=7)
    seen, is_over = set(), False

    def state():
        satellite = env.state.backhaul.satellite
        linked = satellite >= 0
        moved = linked & (satellite != env.antennas.satellite) & (env.world.slot > 0)
        left_s = np.where(linked, env.world.time_in_view_s[satellite], 0)
        return moved.sum(), left_s, outlook(env.world)[satellite[linked]].sum(), linked.sum()

    while not is_over:
        action = rng.choice(np.flatnonzero(env.action_masks()))
        antenna, row, before, slot = env.player, env.candidates.rows[action], state(), env.world.slot
        turns = env.schedule.sweeps_done * 8 + antenna
        assert env.candidates.observation[PROGRESS] == row[SwapFeature.PROGRESS] == pytest.approx(turns / 24)
        assert env.turn == Turn.PASS_ANTENNA
        assert row[PassFeature.PRESENT_TIME_IN_VIEW] == pytest.approx(before[1][antenna] / TIME_UNIT_S)
        is_over = env.step(action)[2]
        after = state()
        # Power control may drop a link, which no estimate foresees.
        if not is_over and env.world.slot == slot and after[3] == before[3] and not row[SwapFeature.NEW_LINK]:
            assert row[PassFeature.HANDOVERS] == after[0] - before[0]
            assert row[PassFeature.TIME_IN_VIEW] == pytest.approx(after[1][antenna] / TIME_UNIT_S)
            assert row[PassFeature.OUTLOOK_GAIN] == pytest.approx(
                np.clip(after[2] - before[2], -5, 5), abs=1e-5
            )
            seen.add(row[PassFeature.HANDOVERS])
    assert seen >= {-1, 0, 1, 2}


def test_the_outlook_prefers_a_satellite_that_puts_off_the_next_handover():
    env = PassEnv(SKY, backhaul_only=True, handover_s=14)
    env.reset(seed=0)
    left_s, value = env.world.time_in_view_s, outlook(env.world)
    assert (value[left_s < 15] == 0).all()
    assert value[left_s.argmax()] > 2 * value[np.where(left_s > 15, left_s, np.inf).argmin()]


@pytest.mark.parametrize("backhaul_only", [False, True])
@pytest.mark.parametrize("settings", [*EDGE_SETTINGS.values(), {"site_latitude_deg": 89}], ids=str)
def test_thin_networks_and_empty_skies_play_to_the_end(settings, backhaul_only):
    env = PassEnv(SKY, duration_s=20, backhaul_only=backhaul_only, **settings)
    steps = list(random_steps(env, 0))
    assert all(step[0] in env.observation_space for step in steps)
    assert sum(step[1] for step in steps) == pytest.approx(steps[-1][4]["mean_lagrangian"] * 4 / 3)
    for name in "smpc", "smpc-warm", "smpc-forecast", "highest-elevation", "longest-view":
        info = play(env, make_policy(name), 0)
        assert len(env.results) == 4
        if "site_latitude_deg" in settings:
            assert (info["backhaul_mbps"], info["handovers"], info["outage"]) == (0, 0, 1)
            assert (info["objective"] > 0) != backhaul_only


def test_a_scenario_without_a_constellation_gets_starlinks():
    observations = [PassEnv(name, backhaul_only=True).reset(seed=1)[0] for name in ("paper", "starlink")]
    assert np.array_equal(*observations)


def test_the_picture_follows_the_clock():
    env = PassEnv(SKY, backhaul_only=True, time="2026-03-01T12:00:00Z", render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    finish_rematch(env)
    assert env.caption == "2026-03-01 12:00:15 UTC, slot 4 of 60"
    assert first.shape[2] == 3
    assert not np.array_equal(first, env.render())
    env.close()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"slot_s": 0}, "slot_s must be from"),
        ({"handover_s": -1}, "handover_s must be from 0"),
        ({"handover_s": float("nan")}, "handover_s must be from 0"),
        ({"duration_s": "long"}, "duration_s must be from"),
        ({"slot_s": 0.001}, "duration_s spans 300,000 slots"),
        ({"slots_per_rematch": 1.5}, "slots_per_rematch must be a whole number"),
        ({"user_stay_s": 0}, "user_stay_s must be from"),
        ({"backhaul_only": "no"}, "True or False"),
        ({"instance": "a.npz"}, "takes a scenario"),
        ({"handover": 2}, "did you mean 'handover_s'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        PassEnv(**arguments)


def test_install_refuses_infeasible_links_and_loses_nothing():
    env = PassEnv(SKY, backhaul_only=True)
    with pytest.raises(InputError, match="antenna's turn"):
        env.install([])
    env.reset(seed=0)
    before = env.allocation
    with pytest.raises(InputError, match="9e"):
        env.install([Link(0, 0, 0, 1.0), Link(1, 0, 0, 1.0)])
    assert env.allocation == before
