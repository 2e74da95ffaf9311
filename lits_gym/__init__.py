"""Gymnasium environments for LEO-backhauled terrestrial-satellite networks (Di et al., arXiv:1811.05101).

Importing the package registers the environments. The names in `__all__` are its public interface; each loads
on first use, so that `import lits_gym` stays light.
"""

import importlib
from typing import Any

import gymnasium

_HOMES = {
    "InputError": "errors",
    "InputWarning": "errors",
    "Scenario": "network.scenario",
    "load_scenario": "network.scenario",
    "save_scenario": "network.scenario",
    "Instance": "network.instance",
    "generate": "network.generate",
    "rain_loss_db_per_km": "network.rain",
    "load_instance": "network.files.instance_file",
    "save_instance": "network.files.instance_file",
    "Allocation": "network.allocation",
    "Assignment": "network.allocation",
    "Link": "network.allocation",
    "load_allocation": "network.files.allocation_file",
    "save_allocation": "network.files.allocation_file",
    "Score": "network.scoring",
    "score": "network.scoring",
    "repair": "network.repair",
    "Attitude": "experts.tuasa",
    "ATTITUDES": "experts.tuasa",
    "smpc": "experts.smpc",
    "dual_loop": "experts.dual_loop",
    "exact": "experts.exact",
    "backhaul_bound_mbps": "experts.bounds",
    "Turn": "envs.features",
    "split_observation": "envs.observation",
    "UserFeature": "envs.features",
    "SwapFeature": "envs.features",
    "PassFeature": "envs.features",
    "HeadroomFeature": "envs.features",
    "StateFeature": "envs.features",
    "TrafficFeature": "envs.features",
    "TrafficStateFeature": "envs.features",
    "Rates": "envs.reward",
    "NativeVectorEnv": "envs.vector",
    "GraphObservation": "envs.graph",
    "SB3VecEnv": "learning.vec_env",
    "ScoringPolicy": "learning.network",
    "FitCritic": "learning.critic",
    "Run": "learning.run",
    "train": "experiments.training_run",
    "train_command": "cli.train",
    "RematchPolicy": "policies.rematch",
    "Policy": "policies.policy",
    "play": "policies.policy",
    "load_agent": "policies.agent_file",
    "make_policy": "policies.lookup",
    "solve": "policies.evaluation",
    "compare": "experiments.results",
    "benchmark": "experiments.benchmark.run",
}
__all__ = [*_HOMES, "multi_agent"]

gymnasium.register("lits_gym/LITS-v0", "lits_gym.envs.single_slot:LitsEnv")
gymnasium.register("lits_gym/Association-v0", "lits_gym.envs.single_slot:AssociationEnv")
gymnasium.register("lits_gym/Backhaul-v0", "lits_gym.envs.single_slot:BackhaulEnv")
gymnasium.register("lits_gym/Pass-v0", "lits_gym.envs.passes.env:PassEnv")
for _name, _single, _vector in (
    ("LITS-v1", "single_slot:LitsEnvV1", "lits"),
    ("Association-v1", "single_slot:AssociationEnvV1", "association"),
    ("Backhaul-v1", "single_slot:BackhaulEnvV1", "backhaul"),
    ("Pass-v1", "passes.env:PassEnvV1", "passes"),
    ("Traffic-v0", "passes.traffic_env:TrafficEnv", "traffic"),
):
    gymnasium.register(
        f"lits_gym/{_name}",
        f"lits_gym.envs.{_single}",
        vector_entry_point=f"lits_gym.envs.vector:{_vector}",
    )


def __getattr__(name: str) -> Any:
    if name == "multi_agent":
        return importlib.import_module("lits_gym.multi_agent")
    if name not in _HOMES:
        raise AttributeError(f"module 'lits_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"lits_gym.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
