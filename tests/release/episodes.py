"""The episodes that must stay as they are. Run at d2529d0, this file wrote `d2529d0/episodes.json`.

Rounding decides between moves that tie, and two episodes then part ways. So each case is recorded on the
first seed whose episode survives small changes in the last digits of the channels.
"""

import json
import sys
from pathlib import Path

import gymnasium
import numpy as np

import lits_gym

RECORD = Path(__file__).resolve().parent.parent / "data/d2529d0/episodes.json"
TOLERANCE = 1e-4  # of a series' largest value; observations are float32, and powers come from a search


def weighted(rates_mbps):
    return np.where(np.arange(len(rates_mbps)) < 5, 10, 5) * np.log1p(rates_mbps)


_TINY = {"scenario": "tiny"}
_SMALL = {"users": 20, "tscs": 2, "lscs": 4, "radius_m": 300, "access_subchannels": 3}
_STORM = {"scenario": "storm", **_SMALL, "backhaul_subchannels": 3, "backhaul_bandwidth_mhz": 20}
_USERS = {**_STORM, "repair": "slowest"}
_JOINT, _ASSOCIATION, _BACKHAUL = {**_USERS, "rounds": 2}, {**_USERS, "sweeps": 2}, {**_STORM, "sweeps": 3}
_SKY = {"lscs": 4, "duration_s": 40, "slots_per_rematch": 2, "backhaul_subchannels": 2}
_QUEUES = {**_SKY, "offered_mbps": 300}
_LOAD = RECORD.parent.parent / "dfc71cc/load.csv"
_MOVING = {"users": 12, "tscs": 2, "lscs": 3, "radius_m": 300, "access_subchannels": 3, "duration_s": 2}

SETTINGS = {
    "LITS-v2": {
        "tiny": {**_TINY, "repair": "slowest"},
        "storm": _JOINT,
        "full list": {**_JOINT, "shortlist": None},
        "priced": {**_JOINT, "overload": "priced"},
        "cheapest repair": {**_JOINT, "overload": "priced", "multipliers": 0.3, "repair": "cheapest"},
        "dual": {**_JOINT, "overload": "priced", "multipliers": "dual", "sweeps": 2},
        "equal power": {**_JOINT, "equal_power": True, "shortlist": 6},
        "utility": {**_JOINT, "objective": "proportional-fair"},
        "channel error": {**_JOINT, "channel_error_db": 3},
    },
    "Association-v2": {
        "tiny": {**_TINY, "repair": "slowest"},
        "storm": _ASSOCIATION,
        "ceiling": {**_ASSOCIATION, "access_max_bits_per_hz": 7.4, "shortlist": None},
        "full list": {**_ASSOCIATION, "shortlist": None, "overload": "priced", "multipliers": "dual"},
        "least rate": {**_ASSOCIATION, "objective": "qos:4", "access_bandwidth_mhz": 4},
        "utility": {**_ASSOCIATION, "objective": lits_gym.Utility(weighted)},
        "channel error": {**_ASSOCIATION, "channel_error_db": 3},
    },
    "Backhaul-v2": {
        "tiny": {**_TINY, "sweeps": 2},
        "storm": {**_BACKHAUL, "weights": [1, 2, 3, 2]},
        "full list": {**_BACKHAUL, "shortlist": None, "equal_power": True},
        "utility": {**_BACKHAUL, "objective": lits_gym.Utility(lambda mbps: 50 * np.log1p(mbps / 50))},
        "channel error": {**_BACKHAUL, "channel_error_db": 3},
    },
    "Traffic-v0": {
        "bursts": _QUEUES,
        "full list": {**_QUEUES, "shortlist": None, "buffer_mbit": 500},
        "file": {**_SKY, "lscs": 5, "duration_s": 25, "shortlist": None, "traffic": _LOAD},
    },
    "Mobility-v0": {
        "multi-discrete": _MOVING,
        "discrete": {**_MOVING, "actions": "discrete", "rewards": "own", "movement": "waypoints"},
        "continuous": {**_MOVING, "actions": "continuous", "rewards": "shared", "energy_price_per_w": 2},
        "utility": {**_MOVING, "objective": "proportional-fair"},
    },
}
_BATCHES = [
    "LITS-v2; storm; NextStep",
    "LITS-v2; utility; SameStep",
    "Association-v2; channel error; SameStep",
    "Backhaul-v2; storm; NextStep",
    "Traffic-v0; full list; SameStep",
]
CASES = [
    f"{env_id}; {name}; {player}"
    for env_id, named in SETTINGS.items()
    for name in named
    for player in ("chance", "a3" if env_id == "Mobility-v0" else "best-response")
] + _BATCHES
# Fused multiply-adds decide where this shortlist ranks a swap that changes nothing, and chance would take it.
CASES.remove("Traffic-v0; bursts; chance")
PASS_RULES = (
    "smpc",
    "smpc-warm",
    "smpc-forecast",
    "greedy",
    "highest-elevation",
    "longest-view",
    "best-response",
)


def _weighed(array):
    """One number that changes with any entry, and with its place."""
    flat = np.abs(np.ravel(array), dtype=float)
    return float(flat @ (1 + np.arange(len(flat)) * 0.618 % 1))


def _numbers(info, prefix="info "):
    for key, value in info.items():
        if isinstance(value, dict):
            yield from _numbers(value, f"{prefix}{key}.")
        elif not key.startswith(("_", "final_obs")):
            yield prefix + key, _weighed(np.nan_to_num(value, posinf=-1)) if np.ndim(value) else float(value)


def _summary(env, steps):
    """A series for the steps' main figures, and the sum over the steps of each feature and `info` key."""
    observations, rewards, endings, infos = zip(*steps, strict=True)
    is_batch = isinstance(env, gymnasium.vector.VectorEnv)
    seen = env.single_observation_space if is_batch else env.observation_space
    weighted = np.tensordot(np.linspace(1, 2, len(steps)), np.abs(observations), 1)
    summary = {
        "spaces": f"{seen} {env.single_action_space if is_batch else env.action_space}",
        "endings": " ".join(f"{step}:{each}" for step, each in enumerate(endings) if np.any(each)),
        "rewards": list(rewards),
        "observations": list(map(_weighed, observations)),
    }
    if "info action_mask" in infos[0]:
        context, rows = lits_gym.split_observation(weighted, seen)
        summary["masks"] = [info.pop("info action_mask") for info in infos]
        summary["context"] = context.reshape(-1, context.shape[-1]).sum(axis=0).tolist()
        weighted = rows
    summary["columns"] = weighted.reshape(-1, weighted.shape[-1]).sum(axis=0).tolist()
    for key in sorted({key for info in infos for key in info}):
        series = np.nan_to_num([info.get(key, 0) for info in infos], posinf=-1)
        summary[key] = [_weighed(series), float(series[-1])]
    return summary


def _by_chance(env, info, rng):
    """Not `action_space.sample`, whose stream may change with Gymnasium."""
    if "action_mask" in info:
        return np.where(info["action_mask"], rng.random(info["action_mask"].shape), -1).argmax(axis=-1)
    space = env.action_space
    if isinstance(space, gymnasium.spaces.Box):
        return rng.uniform(space.low, space.high).astype(space.dtype)
    return (rng.random(space.shape) * space.nvec).astype(int)


def _step(observation, reward, terminated, truncated, info):
    ending = (np.asarray(terminated) + 2 * np.asarray(truncated)).tolist()
    return np.array(observation), float(np.sum(reward)), ending, dict(_numbers(info))


def play(case, seed, **changes):
    """The summary of a case: an id, the name of its settings, and a player or a batch's autoreset mode."""
    env_id, name, player = case.split("; ")
    settings, rng = SETTINGS[env_id][name] | changes, np.random.default_rng(seed)
    if is_batch := case in _BATCHES:
        env = gymnasium.make_vec(f"lits_gym/{env_id}", 2, autoreset_mode=player, **settings)
    else:
        env = gymnasium.make(f"lits_gym/{env_id}", **settings)
    observation, info = env.reset(seed=seed)
    if policy := None if is_batch or player == "chance" else lits_gym.make_policy(player):
        policy.reset(env.unwrapped)
    steps, ended = [_step(observation, 0, False, False, info)], []
    while not ended or (is_batch and len(steps) < ended[0] + 8):  # a batch goes on into its next episodes
        action = policy.act(observation, info.get("action_mask")) if policy else _by_chance(env, info, rng)
        observation, reward, terminated, truncated, info = env.step(action)
        steps.append(_step(observation, reward, terminated, truncated, info))
        if env_id == "Mobility-v0":
            steps[-1][3]["player rewards"] = _weighed(env.unwrapped.player_rewards())
        if np.any(terminated | truncated):
            ended.append(len(steps))
    return _summary(env, steps)


def play_pass(env_id, rule, seed, **changes):
    env = gymnasium.make(env_id, backhaul_only=True, **_SKY | {"duration_s": 120} | changes)
    info = lits_gym.play(env, lits_gym.make_policy(rule), seed)
    return {key: [float(info[key])] for key in ("backhaul_mbps", "handovers", "outage")}


def differences(new, old):
    """A line for each part of a recorded summary that has changed. New `info` keys are no change."""
    found = []
    for key, expected in old.items():
        actual = new.get(key)
        if isinstance(expected, str) or np.shape(actual) != np.shape(expected):
            if actual != expected:
                found.append(f"{key}: {actual!s:.100}, and was {expected!s:.100}")
            continue
        scale = np.abs(expected) if key in ("context", "columns") else np.abs(expected).max()
        is_close = np.abs(np.subtract(actual, expected)) <= TOLERANCE * np.maximum(scale, 1)
        found += [
            f"{key}[{at}]: {actual[at]}, and was {expected[at]}" for at in np.flatnonzero(~is_close)[:1]
        ]
    return found


def _steady(function, *arguments):
    for seed in range(100):
        summary = function(*arguments, seed)
        nudged = (
            {"g_over_t_db_per_k": 18.5 + first, "user_power_dbm": 23 + second}
            for first, second in np.random.default_rng(0).normal(0, 1e-12, (100, 2))
        )
        if not any(differences(function(*arguments, seed, **each), summary) for each in nudged):
            print(*arguments, seed, file=sys.stderr)
            short = {
                key: each if isinstance(each, str) else [float(f"{number:.7g}") for number in each]
                for key, each in summary.items()
            }
            return {"seed": seed, "summary": short}
    raise AssertionError(f"rounding decides every episode of {arguments}")


if __name__ == "__main__":
    record = {case: _steady(play, case) for case in CASES}
    record |= {f"pass; {rule}": _steady(play_pass, "lits_gym/Pass-v1", rule) for rule in PASS_RULES}
    lines = (f'"{case}": {json.dumps(each, separators=(",", ":"))}' for case, each in record.items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
