"""Measure speed and scale, and print the manual's tables of it. It takes about five minutes.

Each figure is a ratio of timings that alternate within this run, which carries over to other machines better
than a time would. Run it on an idle machine: the vector environment's rows need two free cores.
"""

import contextlib
import functools
import importlib.util
import multiprocessing
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium
import numpy as np

import lits_gym
from lits_gym.cli import run
from lits_gym.envs.tasks import TASKS
from lits_gym.errors import InputError, require_count, unknown_name
from lits_gym.runtime.clock import processor_seconds

# The default 40 sweeps of swaps would take 20 seconds an episode on `metro`.
SCALE_SETTINGS: dict[str, dict[str, int]] = {
    "LITS-v3": {"rounds": 2},
    "Association-v2": {"sweeps": 3},
    "Backhaul-v2": {"sweeps": 8},
}
SLICE = 250  # steps
BATCH = 64  # sub-environments
PEER = "mobile_env:mobile-large-central-v0"


class Row(NamedTuple):
    name: str
    values: Sequence[float]  # one for each repeat
    target: str = ""
    times: str = ""

    def __str__(self) -> str:
        spread = f"{min(self.values):.3g} to {max(self.values):.3g}" if len(self.values) > 1 else ""
        median = statistics.median(self.values)
        return f"| {self.name} | {median:.3g} | {spread} | {self.target} | {self.times} |"


class RandomPlayer:
    """Steps an environment from `gymnasium.make` with random open actions. Choosing them is timed too."""

    def __init__(self, env_id: str, **settings: Any) -> None:
        self._env, self._rng = gymnasium.make(env_id, **settings), np.random.default_rng(0)
        self._env.np_random = np.random.default_rng(0)
        self._info: dict[str, Any] = {}
        self.is_over, self._steps, self._seconds = True, 0, 0.0

    def play_slice(self) -> None:
        """Play on for `SLICE` steps or to the episode's end, after a reset if one is due."""
        env, uniform, start = self._env, self._rng.random, processor_seconds()
        info, steps, is_over = env.reset()[1] if self.is_over else self._info, 0, False
        while steps < SLICE and not is_over:
            actions = info["action_mask"].nonzero()[0] if info else (0, 1)  # CartPole has no mask
            _, _, terminated, truncated, info = env.step(actions[int(uniform() * len(actions))])
            steps, is_over = steps + 1, terminated or truncated
        self._seconds += processor_seconds() - start
        self._info, self.is_over, self._steps = info, is_over, self._steps + steps

    def step_s(self, least_steps: int = 1) -> float:
        """End the episode, and give the processor seconds for a step since the last call, resets included."""
        while self._steps < least_steps or not self.is_over:
            self.play_slice()
        seconds, self._steps, self._seconds = self._seconds / self._steps, 0, 0.0
        return seconds


def alternate(repeats: int, *measures: Callable[[], float]) -> np.ndarray:
    """(measures, repeats), taken in turn so that a slow spell of the machine hits all alike."""
    return np.array([[measure() for measure in measures] for _ in range(repeats)]).T


def microseconds(*seconds: np.ndarray) -> str:
    return " and ".join(f"{1e6 * np.median(each):,.1f} µs" for each in seconds)


class BatchPlayer:
    """Steps a vector environment with random open actions. Elapsed time is taken of `step` alone."""

    def __init__(self, env_id: str, num_envs: int = BATCH, **settings: Any) -> None:
        self._envs, self._rng = gymnasium.make_vec(env_id, num_envs, **settings), np.random.default_rng(0)
        self._info = self._envs.reset(seed=0)[1]
        self.step_s(2)  # loads the kernels

    def step_s(self, steps: int | None = None) -> float:
        """Seconds for a sub-environment's step: over so many steps, or else a reset and an episode."""
        envs, seconds, taken, has_ended = self._envs, 0.0, 0, False
        while taken < steps if steps else not has_ended:
            masks = self._info.get("action_mask", np.ones((envs.num_envs, 2)))  # CartPole has no mask
            actions = (masks * (1.0 + self._rng.random(masks.shape))).argmax(axis=1)
            start = time.perf_counter()
            _, _, terminated, _, self._info = envs.step(actions)
            seconds, taken, has_ended = seconds + time.perf_counter() - start, taken + 1, terminated[0]
        return seconds / (taken * envs.num_envs)


def warm_player(name: str, **settings: Any) -> RandomPlayer:
    player = RandomPlayer(f"lits_gym/{name}", scenario="paper", **settings)
    player.step_s()  # loads the kernels
    return player


def against_cartpole(repeats: int) -> Iterator[Row]:
    cartpole = RandomPlayer("CartPole-v1")
    for name in SCALE_SETTINGS:
        ours, theirs = alternate(3 * repeats, warm_player(name).step_s, lambda: cartpole.step_s(5000))
        label = f"a step of `{name}` on `paper`, in `CartPole-v1` steps"
        yield Row(label, (ours / theirs).tolist(), "", microseconds(ours, theirs))


def vector(repeats: int) -> Iterator[Row]:
    """Stretches of an episode alternate, and each ratio is over one whole episode."""
    lean = {"critic_state": False, "running_fairness": False}
    cases: dict[str, dict[str, Any]] = {
        "": {},
        " without the state and running fairness": lean,
        " on one thread": {"threads": 1},
        " with `proportional-fair`": {"objective": "proportional-fair"},
        " with raw channels": {"observation": "channels"},
    }
    batches = [BatchPlayer("lits_gym/LITS-v3", **{"threads": 2} | own) for own in cases.values()]
    cartpole = BatchPlayer("CartPole-v1", vectorization_mode="sync")
    usual = TASKS["joint"].env_arguments()
    steps = (1 + usual["rounds"]) * 300 + (usual["opening_sweeps"] + usual["rounds"]) * 50
    slices = alternate(
        10 * repeats, *(functools.partial(each.step_s, steps // 10) for each in (*batches, cartpole))
    )
    *ours, theirs = slices.reshape(len(slices), repeats, -1).mean(axis=2)
    for name, seconds in zip(cases, ours, strict=True):
        label = f"batch of `LITS-v3`{name}, in `CartPole-v1` steps"
        yield Row(label, (seconds / theirs).tolist(), "", microseconds(seconds, theirs))


def training(repeats: int) -> Iterator[Row]:
    """Against Stable-Baselines3's PPO on CartPole, with as many sub-environments, minibatches and epochs."""
    import torch
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    def ours_s(steps: int, **settings: str) -> float:
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(None):
            lits_gym.train(out=folder, steps=steps, episodes=0, validation_episodes=1, set=settings)
            events = EventAccumulator(f"{folder}/tensorboard/agent").Reload()
            return 1 / statistics.median(each.value for each in events.Scalars("time/steps_per_second"))

    def theirs_s() -> float:
        torch.set_num_threads(1)
        model = PPO("MlpPolicy", make_vec_env("CartPole-v1", 22), n_steps=456, batch_size=418, n_epochs=4)
        start = time.perf_counter()
        model.learn(20_000)
        return (time.perf_counter() - start) / model.num_timesteps

    function = f"{Path(__file__).resolve().parents[1] / 'examples/objectives.py'}:bits_per_joule"
    *ours, theirs = alternate(
        repeats, lambda: ours_s(50_000), lambda: ours_s(20_000, objective=function), theirs_s
    )
    for seconds, form in zip(ours, ("", " with `bits_per_joule`"), strict=True):
        label = f"training on `LITS-v3`{form}, in steps of PPO on `CartPole-v1`"
        rates = " and ".join(f"{1 / np.median(each):,.0f}" for each in (seconds, theirs))
        yield Row(label, (seconds / theirs).tolist(), "", f"{rates} steps a second")


class PeerPlayer:
    """Steps mobile-env with random actions, each of which decides for all its 30 users."""

    def __init__(self) -> None:
        os.environ["PYGAME_HIDE_SUPPORT_PROMPT"] = "1"
        self._env = gymnasium.make(PEER)
        self._env.reset(seed=0)
        self._env.action_space.seed(0)

    def decision_s(self) -> float:
        actions = [self._env.action_space.sample() for _ in range(10)]
        start = processor_seconds()
        for action in actions:
            if any(self._env.step(action)[2:4]):
                self._env.reset()
        return (processor_seconds() - start) / np.size(actions)


def against_peer(repeats: int) -> Iterator[Row]:
    ours, theirs = alternate(3 * repeats, warm_player("Association-v2").step_s, PeerPlayer().decision_s)
    label = "user decisions a second in `Association-v2`, over mobile-env's large scenario"
    yield Row(label, (theirs / ours).tolist(), "≥ 12", microseconds(ours, theirs))


class MobilityPlayer:
    """Steps `Mobility-v0` with random actions, on so many times the preset's users, cells and area."""

    def __init__(self, times: int = 1) -> None:
        preset = lits_gym.load_scenario("mobility")
        scaled = ("users", "tscs", "lscs", "backhaul_subchannels", "backhaul_bandwidth_mhz")
        sizes = {name: times * getattr(preset, name) for name in scaled}
        self._env: Any = gymnasium.make(
            "lits_gym/Mobility-v0", radius_m=preset.radius_m * times**0.5, **sizes
        )
        self._env.reset(seed=0)  # loads the kernels
        self._rng = np.random.default_rng(0)

    def decision_s(self, has_rewards: bool = True) -> float:
        """Over a reset and an episode, with or without each user's difference reward."""
        env, bare = self._env, self._env.unwrapped
        actions = self._rng.integers(
            env.action_space.nvec, size=(bare.settings.slots, *env.action_space.shape)
        )
        start = processor_seconds()
        env.reset()
        for action in actions:
            env.step(action)
            if has_rewards:
                bare.player_rewards()
        return (processor_seconds() - start) / (len(actions) * len(bare.players))


def mobility(repeats: int) -> Iterator[Row]:
    usual = MobilityPlayer()
    *ours, theirs = alternate(
        3 * repeats, functools.partial(usual.decision_s, False), usual.decision_s, PeerPlayer().decision_s
    )
    for seconds, form in zip(ours, ("", " with difference rewards"), strict=True):
        label = f"user decisions a second in `Mobility-v0`{form}, over mobile-env's large scenario"
        yield Row(label, (theirs / seconds).tolist(), "≥ 60", microseconds(seconds, theirs))
    large, small = alternate(repeats, MobilityPlayer(10).decision_s, usual.decision_s)
    label = "such a decision with ten times the users and cells, in decisions on `mobility`"
    yield Row(label, (large / small).tolist(), "≤ 10", microseconds(large, small))


def side_by_side(long: RandomPlayer, short: RandomPlayer) -> tuple[float, float]:
    """The seconds for a step of each, over one episode of `long` that alternates with `short` by slices."""
    while True:
        long.play_slice()
        short.play_slice()
        if long.is_over:
            return long.step_s(), short.step_s()


def against_paper(repeats: int) -> Iterator[Row]:
    for name, settings in SCALE_SETTINGS.items():
        metro = RandomPlayer(f"lits_gym/{name}", scenario="metro", **settings)
        paper = warm_player(name, **settings)
        large, small = np.array([side_by_side(metro, paper) for _ in range(repeats)]).T
        label = f"a step of `{name}` on `metro`, in steps on `paper`"
        yield Row(label, (large / small).tolist(), "≤ 10", microseconds(large, small))


def play_metro() -> None:
    env = gymnasium.make("lits_gym/LITS-v3", scenario="metro")
    lits_gym.play(env.unwrapped, lits_gym.load_agent(), seed=0)


def play_large_mobility() -> None:
    MobilityPlayer(10).decision_s()


def peak_gb(work: Callable[[], None]) -> float:
    import resource  # which Windows lacks

    work()
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e9


def memory(_: int) -> Iterator[Row]:
    if sys.platform == "win32":
        return
    for work, what in (
        (play_metro, "the agent's `metro` episode"),
        (play_large_mobility, "`Mobility-v0` with ten times the users and cells"),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            peak = pool.submit(peak_gb, work).result()
        yield Row(f"peak memory of a process that plays {what}, in GB", [peak], "< 1")


def start_up(repeats: int) -> Iterator[Row]:
    def seconds(*words: str) -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, *words], check=True, capture_output=True)
        return time.perf_counter() - start

    ours, theirs = alternate(
        repeats, lambda: seconds("-m", "lits_gym", "--help"), lambda: seconds("-c", "import gymnasium")
    )
    times = f"{np.median(ours):.2f} s and {np.median(theirs):.2f} s"
    label = "`lits --help`, over starting Python and importing Gymnasium"
    yield Row(label, (ours / theirs).tolist(), "", times)


def processor() -> str:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())


# `memory` comes first, as a new process inherits its parent's peak.
PARTS = {
    "memory": memory,
    "cartpole": against_cartpole,
    "vector": vector,
    "training": training,
    "peer": against_peer,
    "mobility": mobility,
    "metro": against_paper,
    "help": start_up,
}


@dataclass(frozen=True)
class Command:
    """Measure speed and scale, and print a Markdown table."""

    parts: tuple[str, ...] = tuple(PARTS)
    """The measurements to make."""
    repeats: int = 3
    """Of each timing. The quick ones get three times as many."""
    write: bool = False
    """Also put the tables into docs/performance.md and benchmarks/README.md."""

    def run(self) -> None:
        require_count("repeats", self.repeats, 1)
        for name in set(self.parts) - set(PARTS):
            raise InputError(unknown_name("part", name, PARTS))
        if {"peer", "mobility"} & {*self.parts} and not importlib.util.find_spec("mobile_env"):
            raise InputError('the parts "peer" and "mobility" need mobile-env: pip install ".[benchmark]"')
        heading = (
            f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}\n\n"
            "| figure | median | range | target | the two timings |\n|---|---|---|---|---|"
        )
        print(heading)
        tables: dict[str, list[str]] = {}  # by their marks in the manual
        for name, measure in PARTS.items():
            for row in measure(self.repeats) if name in self.parts else ():
                mark = "speed" if name in ("vector", "training") else "speed-single"
                tables.setdefault(mark, [heading]).append(str(row))
                print(row, flush=True)
        if self.write:
            from benchmarks.pages import fill  # which only an editable install finds

            for mark, lines in tables.items():
                fill(mark, "\n".join([*lines, ""]))


if __name__ == "__main__":
    sys.exit(run(Command))
