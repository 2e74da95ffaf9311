"""The paper's theory. A claim that holds is checked by brute force; one that fails has its counterexample.

Swap counts cover every matching of up to 3 terminals, 3 antennas each and 4 units. At full size, on 20
`paper` instances at λ = 0.5 and before repair, TUASA serves a mean of 253 users, or 258 with a huge μ, where
a maximum matching serves 265 (each with a standard deviation of 10 to 11). It takes 20 to 27 rounds. At 18
terminals, pruned SMPC ended swap-stable on all of 30 `paper` instances and on 23 of 30 `cluster` instances,
with no measurable loss of mean capacity.
"""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from experiments import theory
from experiments.theory import MARGIN, all_gain, network

from lits_gym.experts.smpc import smpc
from lits_gym.experts.tuasa import ATTITUDES, Attitude, Tuasa
from lits_gym.network.allocation import Assignment, Link

INSTANCES = 400
OPTIMISTIC = ATTITUDES["optimistic"]  # ρ₂ = 0
CAUTIOUS = [Attitude(), Attitude(as_printed=True), ATTITUDES["neutral"], ATTITUDES["pessimistic"]]


@pytest.fixture(scope="module")
def grounds():
    rng = np.random.default_rng(0)
    return [theory.random_ground(rng) for _ in range(INSTANCES)]


def changes_after_tuasa(grounds, attitude, newcomers=False):
    changes = [
        change
        for instance, multipliers in grounds
        for change in theory.rate_changes(
            instance, Tuasa(instance, attitude).run(multipliers).users, newcomers
        )
    ]
    assert len(changes) > INSTANCES
    return changes


def test_the_checker_finds_a_blocking_pair():
    instance = network([[[1], [7]], [[7], [1]]])
    ((own, others),) = theory.rate_changes(instance, [Assignment(0, 0, 0), Assignment(1, 1, 0)])
    assert own == pytest.approx([2, 2])  # from 1 + 1/8 to 1 + 7/2
    assert all_gain(own, others)


def test_group_stability_holds_when_rho2_is_zero_and_mu_is_so_large_that_no_pair_is_struck_off(grounds):
    generous = [(replace(instance, user_value_mbps=1e6), multipliers) for instance, multipliers in grounds]
    assert not any(all_gain(own) for own, _ in changes_after_tuasa(generous, OPTIMISTIC))


def test_group_stability_can_fail_once_a_pair_is_struck_off():
    """Users 2 and 3 would each drown cell 0 on their better subchannel, so each gets its worse."""
    instance = network([[[1000, 1], [1, 1000], [900, 1], [1, 900]], [[1, 1], [1, 1], [20, 10], [10, 20]]])
    users = Tuasa(instance, OPTIMISTIC).run(0.5).users
    assert users == ((0, 0, 0), (1, 0, 1), (2, 1, 1), (3, 1, 0))
    *_, (own, others) = theory.rate_changes(instance, users)
    assert own == pytest.approx([math.log2(11 / 6)] * 2)
    assert np.all(others < 0)  # so the pair does not block by Definition 1


@pytest.mark.parametrize("attitude", [*CAUTIOUS, OPTIMISTIC])
def test_no_pair_blocks_by_definition_1(grounds, attitude):
    changes = changes_after_tuasa(grounds, attitude)
    assert any(all_gain(own) for own, _ in changes)  # condition ii) alone is not ruled out
    assert not any(all_gain(own, others) for own, others in changes)


@pytest.mark.parametrize("attitude", CAUTIOUS)
def test_no_unserved_user_improves_a_unit_without_harming_another(grounds, attitude):
    changes = changes_after_tuasa(grounds, attitude, newcomers=True)
    assert not any(all_gain(own) and np.all(others > -MARGIN) for own, others in changes)


def test_the_equilibrium_fails_as_worded_for_an_exchange_within_a_subchannel():
    """Three users are the fewest: the first matched has the strongest channel, and cannot gain."""
    instance = network(np.array([[1000, 1, 10], [1, 20, 100], [1, 10, 5]])[:, :, None], value=10.0)
    users = Tuasa(instance).run(0.5).users
    assert users == ((0, 0, 0), (1, 1, 0), (2, 2, 0))
    *_, (own, others) = theory.rate_changes(instance, users)
    assert own == pytest.approx(np.log2([(1 + 100 / 22) / (1 + 20 / 102), (1 + 10 / 7) / (1 + 5 / 12)]))
    assert others == pytest.approx([0])


def test_tuasa_does_not_serve_the_most_users_however_large_mu_is():
    instance = network([[[100], [10]], [[10], [1]]], coverage=[[1, 1], [1, 0]], value=1e9)
    assert Tuasa(instance).run(0.5).users == ((0, 0, 0),)
    assert theory.most_users(instance) == 2


def test_tuasa_leaves_a_user_beside_a_free_unit_when_mu_is_small():
    instance = network([[[1000], [100]], [[100], [10]]], value=1.0)
    assert Tuasa(instance).run(0.5).users == ((0, 0, 0),)
    assert len(Tuasa(replace(instance, user_value_mbps=10.0)).run(0.5).users) == 2


def test_tuasa_leaves_no_user_beside_a_free_unit_when_mu_is_large(grounds):
    for instance, multipliers in grounds:
        users = Tuasa(replace(instance, user_value_mbps=1e6)).run(multipliers).users
        is_open = np.repeat(instance.coverage[:, :, None], instance.access_subchannels, axis=2)
        for user, cell, subchannel in users:
            is_open[:, user, :] = is_open[cell, :, subchannel] = False
        assert not is_open.any()


@pytest.mark.parametrize("attitude", [OPTIMISTIC, Attitude()])
def test_tuasa_ends_and_needs_a_round_for_every_k_users_served(grounds, attitude):
    """A round matches a user or strikes off a pair, on every subchannel that still has a proposal."""
    for instance, multipliers in grounds:
        users, start_rounds, rounds = Tuasa(instance, attitude).run(multipliers)
        assert math.ceil(len(users) / instance.access_subchannels) <= start_rounds + rounds
        assert start_rounds + rounds <= len(users) + instance.coverage.sum()


def test_tuasa_can_take_more_than_j_rounds():
    """User 1 would drown user 0, and is proposed and struck off at each of three cells in turn."""
    instance = network([[[1000], [900]], [[1], [4]], [[1], [3]], [[1], [2]]])
    assert Tuasa(instance).run(0.5) == (((0, 0, 0),), 1, 3)


def test_tuasa_can_take_fewer_than_j_over_k_rounds():
    """Even with the start and the last, idle round counted, which two users would not show."""
    _, start_rounds, rounds = Tuasa(network([[[3], [2], [1]]])).run(0.5)
    assert (start_rounds, rounds) == (1, 0)


@pytest.mark.parametrize("prune", [True, False])
def test_no_exchange_benefits_all_satellites_and_terminals_after_smpc(prune):
    """The remark that Appendix D proves."""
    rng = np.random.default_rng(0)
    exchanges = []
    for _ in range(INSTANCES):
        instance, weights = theory.random_sky(rng)
        links = smpc(instance, weights, prune=prune, attitude=OPTIMISTIC).links
        exchanges += theory.link_exchanges(instance, links)
    assert len(exchanges) > INSTANCES
    assert not any(all_gain(*changes) for changes in exchanges)


def test_the_inequality_of_appendix_d_fails_at_unequal_weights():
    """Both satellites would gain. Only the terminal of greater weight stands in the way."""
    instance = network(path=[[[63], [3]], [[127], [1]]])
    links = smpc(instance, np.array([1.0, 0.1]), prune=True, attitude=OPTIMISTIC).links
    assert links == (Link(0, 0, 0, 1.0), Link(1, 1, 0, 1.0))
    ((satellites, terminals, _),) = theory.link_exchanges(instance, links)
    assert satellites == pytest.approx([7 - 6, 2 - 1])
    assert terminals == pytest.approx([2 - 6, 7 - 1])


def bound_on_types_4_and_5(terminals, units, max_links):
    links = terminals * max_links
    return max_links * (terminals - 1) / 2 * max(2 * units - links, links)


@pytest.mark.parametrize(("satellites", "subchannels"), [(1, 1), (2, 1), (1, 3), (2, 2)])
def test_the_swap_counts_of_appendix_e_bound_every_matching(satellites, subchannels):
    units = satellites * subchannels
    for terminals, max_links in itertools.product((1, 2, 3), (1, 2, 3)):
        most = theory.most_swaps(terminals, satellites, subchannels, max_links)
        assert most["1"] == units * terminals
        assert most["2"] == min(units, terminals * max_links)
        bounds = {
            "3": max_links * (max_links - 1) * terminals / 2,
            "4 and 5": bound_on_types_4_and_5(terminals, units, max_links),
        }
        for kind, bound in bounds.items():
            assert most[kind] == bound if units == terminals * max_links else most[kind] <= bound


def test_the_closed_form_of_appendix_e_equals_its_sum():
    for terminals, units, links in itertools.product(range(1, 8), range(1, 25), range(1, 4)):
        terms = (max(units - i * links, (terminals - i) * links) for i in range(1, terminals))
        assert links * sum(terms) == bound_on_types_4_and_5(terminals, units, links)


def test_the_type_3_count_leaves_out_moves_to_a_free_unit():
    """The pruning rules class these as type 3. The bound N_r (N_r − 1) S / 2 is 0 here."""
    assert theory.most_swaps(terminals=1, satellites=2, subchannels=1, max_links=1)["3, to a free unit"] == 1


def test_pruning_can_stop_smpc_short_of_a_swap_stable_matching():
    """Definition 4. Terminal 0's gradient asks for more power, so its withdrawal is never tried."""
    instance = network(path=[[[10], [10]], [[3], [100]]], gain=np.array([[1, 0.5], [0.5, 1]]), max_links=2)
    links = smpc(instance, prune=True).links
    assert links == (Link(0, 0, 0, 1.0), Link(1, 1, 0, 1.0))
    assert theory.link_rates(instance, links).sum() == pytest.approx(np.log2(5 * (1 + 100 / 6)))
    assert theory.link_rates(instance, links[1:]).sum() == pytest.approx(np.log2(101))
    assert smpc(instance, prune=False).links == links[1:]
