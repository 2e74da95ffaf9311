"""MaskablePPO with `MlpPolicy`, as in docs/own-network.md."""

import time

import gymnasium
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

from benchmarks.results.bench import SEEDS, Bench
from lits_gym import SB3VecEnv
from lits_gym.envs.tasks import TASKS
from lits_gym.experiments.report import markdown, metric_text, ratio_text
from lits_gym.runtime.storage import atomic_path

_CASES = {"Association-v2": "association"}
_STEPS = 98_304  # the last whole update within that page's 100,000


def stock_ppo(bench: Bench) -> str:
    torch.set_num_threads(1)
    rows = []
    for name, task in _CASES.items():
        paths = [bench.work / "stock" / f"{name}-{seed}.zip" for seed in SEEDS]
        for seed, path in zip(SEEDS, paths, strict=True):
            if not path.exists():
                start = time.perf_counter()
                envs = VecNormalize(SB3VecEnv(gymnasium.make_vec(f"lits_gym/{name}", 8)), norm_obs=False)
                model = MaskablePPO("MlpPolicy", envs, n_steps=256, batch_size=256, gamma=0.9, seed=seed)
                with atomic_path(path) as scratch:
                    model.learn(_STEPS).save(scratch)
                print(f"{name}, seed {seed}: learned for {time.perf_counter() - start:.0f} s")
        policies = [f"sb3:{path}" for path in paths]
        table = bench.compare(task, "paper", policies)
        rows += [
            {
                "environment": f"`{name}`",
                "training seed": str(seed),
                "objective": metric_text(table, policy, TASKS[task].columns.main),
                "÷ expert": ratio_text(table.ratio(policy)),
                "÷ `best-response`": ratio_text(table.ratio(policy, "best-response")),
            }
            for seed, policy in zip(SEEDS, policies, strict=True)
        ]
    return markdown(rows)
