"""A turn in compiled code: the move, its reward, and what the next player sees."""

from typing import Any, NamedTuple

import numpy as np

from lits_gym.envs.core.moves import make_swap, move_users, prepare_swaps
from lits_gym.envs.core.rewards import RewardState, begin_step, note_fairness, update_value
from lits_gym.envs.core.schedule import (
    PLACE,
    Schedule,
    advance,
    is_finished,
    player_of,
    progress,
    share_of_sweep,
    share_of_sweeps,
    sweeps_left,
    turn_of,
)
from lits_gym.envs.observe.critic_state import (
    Offers,
    note_regret,
    split_users,
    summarise_links,
    summarise_task,
    summarise_users,
    summarise_value,
    survey_offers,
)
from lits_gym.envs.observe.features import PROGRESS, StateFeature, Turn
from lits_gym.envs.observe.layout import PASS, Candidates
from lits_gym.envs.observe.rules import Rules
from lits_gym.envs.observe.shortlist import Moves, offer_moves
from lits_gym.envs.observe.sky_forecast import SkyForecast, describe_sky, summarise_sky
from lits_gym.envs.observe.swap_features import SwapWork, describe_antenna
from lits_gym.envs.observe.user_features import describe_user
from lits_gym.envs.observe.user_memory import UserMemory
from lits_gym.network.access import Access
from lits_gym.network.backhaul import NONE, Backhaul
from lits_gym.network.multipliers import Multipliers
from lits_gym.runtime.addresses import unpack
from lits_gym.runtime.compiled import glue_kernel, inline_kernel, kernel
from lits_gym.runtime.overrides import overridden
from lits_gym.runtime.threads import next_item

OBSERVE, HOLD = -1, -2  # in place of an action: describe the turn afresh, or leave it as it is
# How a move keeps the value and the critic's state: by what it changed, not at all, or from scratch
STEPWISE, LATER, AFRESH = range(3)
_EPISODE, _SWEEP = int(StateFeature.EPISODE), int(StateFeature.SWEEP)


class Buffers(NamedTuple):
    """All that a turn reads or changes."""

    rules: Rules
    access: Access
    backhaul: Backhaul
    multipliers: Multipliers
    schedule: Schedule
    rewards: RewardState
    memory: UserMemory
    swap_work: SwapWork
    sky: SkyForecast
    task: Any  # a task's own named tuple, whose static methods override kernels of the same name; or ()
    offers: Offers
    moves: Moves
    out: Candidates
    sight: Any  # like `task`, for another observation than the features
    elapsed: np.ndarray  # (2,) the shares of the episode that lie before this slot, and in it


@kernel
def play_turns(
    tickets: np.ndarray,
    thread: int,
    table: np.ndarray,
    kind: Any,
    actions: np.ndarray,
    observations: np.ndarray,
    masks: np.ndarray,
    reports: np.ndarray,
) -> None:
    """Play an action in each row of `table`, which holds packed `Buffers`. `Threads.run` calls this."""
    index = next_item(tickets, thread)
    while index >= 0:
        buffers = unpack(table[index], kind)
        if actions[index] != HOLD and play_move(buffers, actions[index], STEPWISE):
            describe_turn(buffers)
        _hand_over(buffers.out, observations[index], masks[index])
        reports[index] = buffers.rewards.report[0]
        index = next_item(tickets, thread)


@kernel
def revalue(row: np.ndarray, kind: Any, pays: bool) -> None:
    """`update_value`, after Python has changed the network."""
    buffers = unpack(row, kind)
    has_users = buffers.rules.has_users
    update_value(
        buffers.rewards, buffers.access, buffers.backhaul, buffers.multipliers, buffers.task, has_users, pays
    )
    if has_users:
        note_fairness(buffers.rewards, buffers.access)


@kernel
def _hand_over(out: Candidates, observation: np.ndarray, mask: np.ndarray) -> None:
    for index in range(np.uint64(len(out.context))):
        observation[index] = out.context[index]
    rows, place = out.rows.flat, observation[len(out.context) :]
    for index in range(np.uint64(len(place))):
        place[index] = rows[index]
    for action in range(len(mask)):
        mask[action] = out.mask[action]


@glue_kernel
def play_move(buffers: Buffers, action: int, upkeep: int) -> bool:
    """Play an action, or OBSERVE. Returns whether the next turn can be described, or else work is due."""
    rules, access, schedule, out = buffers.rules, buffers.access, buffers.schedule, buffers.out
    has_users, is_due = rules.has_users, False
    links_changed = users_changed = False
    is_afresh = action == OBSERVE or upkeep == AFRESH
    touched = int(NONE), int(NONE), int(NONE)  # the subchannels that a user's move touches
    if action != OBSERVE:
        begin_step(buffers.rewards, action, not out.mask[action])
        buffers.moves.offer[0], is_due = NONE, is_finished(schedule)
        if not is_due:
            move, player = out.moves[action], player_of(schedule)
            is_user = turn_of(schedule) == Turn.USER.value
            if is_user and rules.has_state:
                note_regret(
                    buffers.offers, schedule.clock[PLACE], buffers.moves, out, action, access.width_mhz
                )
            if move != NONE and is_user:
                users_changed, touched = move_users(access, buffers.memory, player, move)
            elif move != NONE and move != PASS:
                buffers.rewards.report[0]["swap_type"], links_changed = make_swap(
                    buffers.backhaul, access, buffers.swap_work, rules, player, move
                )
            if links_changed or is_afresh or (users_changed and upkeep != LATER):
                update_value(
                    buffers.rewards,
                    access,
                    buffers.backhaul,
                    buffers.multipliers,
                    buffers.task,
                    has_users,
                    bool(1),
                )
                if has_users and rules.has_running_fairness:
                    note_fairness(buffers.rewards, access)
            ends_sweep = advance(schedule, users_changed or links_changed)
            is_due = ends_sweep and (rules.is_dual or is_finished(schedule))
    buffers.rewards.report[0]["is_due"] = is_due
    if rules.has_state and not is_due and upkeep != LATER:
        users_changed, links_changed = users_changed or is_afresh, links_changed or is_afresh
        if has_users and (users_changed or links_changed):
            for subchannel in range(len(access.busy_count) * users_changed):
                if is_afresh or subchannel in touched:
                    survey_offers(access, buffers.offers, subchannel)
            summarise_users(access, buffers.offers, schedule.users, out.context)
        if links_changed:
            summarise_links(buffers.backhaul, out.context)
            summarise_sky(buffers.backhaul, buffers.sky, out.context)
            overridden(buffers.task, summarise_task)(buffers.task, buffers.backhaul, out.context)
        if rules.shows_objective:
            value, own_lead = buffers.rewards.value, buffers.rewards.own_lead[0]
            summarise_value(access, buffers.backhaul, has_users, value, own_lead, out.context)
        split_users(access, buffers.offers, _note_time(schedule, buffers.elapsed, out.context), out.context)
    return not is_due


@glue_kernel
def describe_turn(buffers: Buffers) -> None:
    """The candidates of the player whose turn it is. With no turn left, one that does nothing."""
    rules, access, schedule = buffers.rules, buffers.access, buffers.schedule
    backhaul, multipliers, moves, view = buffers.backhaul, buffers.multipliers, buffers.moves, buffers.sight
    out = overridden(view, featured)(view, buffers.out)
    moves.pairs[0] = 0
    turn = NONE if is_finished(schedule) else turn_of(schedule)
    for kind in range(PROGRESS):
        buffers.out.context[kind] = kind == turn
    buffers.out.context[PROGRESS] = done = 1.0 if turn == NONE else progress(schedule)
    if turn == NONE:
        moves.used[0] = moves.is_open[PASS] = 1
        moves.gain[PASS] = moves.added_overload_mbps[PASS] = 0.0
        offer_moves(moves, out, bool(0), int(PASS), int(PASS))
    elif turn == Turn.USER.value:
        user, left = player_of(schedule), sweeps_left(schedule)
        describe_user(access, multipliers, buffers.memory, moves, out, rules, user, left, done)
        for action in range(len(out.gain)):
            out.gain[action] *= buffers.rewards.scale
    else:
        antenna, work = player_of(schedule), buffers.swap_work
        prepare_swaps(backhaul, access, multipliers, work, moves, rules, antenna)
        describe_antenna(backhaul, access, multipliers, buffers.task, work, moves, out, rules, antenna, done)
        if turn == Turn.PASS_ANTENNA.value:
            describe_sky(backhaul, buffers.sky, out, antenna)
    player, demand = NONE if turn == NONE else player_of(schedule), buffers.swap_work.demand
    overridden(view, show_turn)(view, access, backhaul, demand, moves, buffers.out, turn, player)


@inline_kernel
def featured(view: Any, out: Candidates) -> Candidates:
    """The candidates whose features are worked out."""
    return out


@inline_kernel
def show_turn(
    view: Any, access: Any, backhaul: Any, demand: Any, moves: Any, out: Any, turn: int, player: int
) -> None:
    """A view fills `out` in its own way."""


@kernel
def _note_time(schedule: Schedule, elapsed: np.ndarray, context: np.ndarray) -> int:
    """Fill the state's clock, and return how many users have played in this sweep."""
    if is_finished(schedule):
        context[_EPISODE], context[_SWEEP] = 1.0, 0.0
        return 0
    context[_EPISODE] = elapsed[0] + elapsed[1] * share_of_sweeps(schedule)
    context[_SWEEP] = share_of_sweep(schedule)
    return schedule.clock[PLACE] if turn_of(schedule) == Turn.USER.value else 0
