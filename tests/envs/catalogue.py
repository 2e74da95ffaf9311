"""The environments, policies and small networks that the tests in this folder run over."""

import copy
import dataclasses

import gymnasium
import numpy as np
import pytest

from lits_gym import generate, load_scenario, make_policy, score

JOINT, ASSOCIATION, BACKHAUL = "lits_gym/LITS-v3", "lits_gym/Association-v2", "lits_gym/Backhaul-v2"
PASS, TRAFFIC = "lits_gym/Pass-v2", "lits_gym/Traffic-v0"
MOBILITY = "lits_gym/Mobility-v0"  # nobody takes turns in it, so it has tests of its own
SINGLE_SLOT_IDS = [JOINT, ASSOCIATION, BACKHAUL]
SHARED_IDS = [*SINGLE_SLOT_IDS, PASS]  # which have the same spaces
STRICT = pytest.mark.filterwarnings("error")
# The arguments that keep episodes short. An entry here joins the general tests.
BRIEF = {
    JOINT: {"rounds": 2},
    ASSOCIATION: {},
    BACKHAUL: {"sweeps": 4},
    PASS: {"duration_s": 15, "slots_per_rematch": 2, "user_sweeps": 1},
    TRAFFIC: {"duration_s": 15, "slots_per_rematch": 2, "buffer_mbit": 400},
}
ENV_IDS = list(BRIEF)
UNRESTRICTED = {"shortlist": None, "overload": "priced"}  # every move is an action
FORMS = pytest.mark.parametrize("form", [{}, UNRESTRICTED], ids=["default", "unrestricted"])

EXPERTS = ["tuasa-smpc", "tuasa", "smpc", "greedy", "random"]
POLICIES = [*EXPERTS, "anneal", "best-response"]
ANNEAL_MOVES = 2000

# Crowded enough for displacement, overload in every kind of cell, and all five swap types.
SMALL = load_scenario(
    users=24,
    tscs=2,
    lscs=4,
    radius_m=300,
    access_subchannels=3,
    access_bandwidth_mhz=9,
    macro_capacity_mbps=25,
    tsc_capacity_min_mbps=15,
    tsc_capacity_max_mbps=25,
    user_data_bytes=20_000,
    satellites=3,
    sky_spread_deg=15,
    backhaul_subchannels=3,
    backhaul_bandwidth_mhz=15,
)
SCARCE = load_scenario(SMALL, user_data_bytes=6000, backhaul_bandwidth_mhz=6)

EDGE_SETTINGS = {
    "no users": {"users": 0},
    "no TSCs": {"tscs": 0},
    "no LSCs": {"lscs": 0},
    "no satellites": {"satellites": 0},
    "one subchannel": {"access_subchannels": 1, "backhaul_subchannels": 1},
    "fewer units than terminals": {"satellites": 1, "backhaul_subchannels": 2},
    "no data": {"user_data_bytes": 0},
    "only the macro cell": {"users": 0, "tscs": 0, "lscs": 0, "satellites": 0},
}


def edge_instances():
    """The edge cases by name, with those that only an instance file can pose."""
    instances = {name: generate(load_scenario(SMALL, **each), 0) for name, each in EDGE_SETTINGS.items()}
    usual = generate(SMALL, 0)
    instances["no visible satellite"] = dataclasses.replace(usual, visible=np.zeros_like(usual.visible))
    instances["nobody covered"] = dataclasses.replace(usual, coverage=np.zeros_like(usual.coverage))
    wide = generate(load_scenario(SMALL, tscs=9), 0)
    for name, is_covered in ("a user in nobody's coverage", False), ("a user covered by every cell", True):
        coverage = wide.coverage.copy()
        coverage[:, 0] = is_covered
        instances[name] = dataclasses.replace(wide, coverage=coverage)
    return instances


def make(env_id, **arguments):
    """The environment as users make it, on `SMALL` unless told otherwise."""
    source = {} if "instance" in arguments else {"scenario": SMALL}
    return gymnasium.make(env_id, **source | BRIEF[env_id] | arguments)


def quick_policy(name):
    """A built-in policy; `anneal` gets a small budget."""
    policy = make_policy(name)
    if name == "anneal":
        policy.solver = policy.solver.configured(moves=ANNEAL_MOVES)
    return policy


def random_steps(env, seed, masked_share=0.0):
    """Play an episode at random, and yield the result of each step. Some actions may ignore the mask."""
    rng = np.random.default_rng(seed)
    _, info = env.reset(seed=seed)
    is_over = False
    while not is_over:
        is_blind = rng.random() < masked_share
        result = env.step(rng.choice(env.action_space.n if is_blind else np.flatnonzero(info["action_mask"])))
        _, _, is_over, _, info = result
        yield result


def twin_of(env):
    """A copy of a bare environment that shares what no step changes."""
    fixed = env.instance, env.source, env.observation_space, env.action_space, env.spec
    return copy.deepcopy(env, {id(each): each for each in fixed})


def user_rates(env):
    """Each user's rate by `score`, and the whole score."""
    rates, result = np.zeros(env.instance.users), score(env.instance, env.allocation)
    rates[[each.user for each in env.allocation.users]] = result.user_rate_mbps
    return rates, result
