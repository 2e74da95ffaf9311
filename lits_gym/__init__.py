"""Gymnasium environments for LEO-backhauled terrestrial-satellite networks (Di et al., arXiv:1811.05101).

Importing the package registers the environments. The names in `__all__` are its public interface; each loads
on first use, so that `import lits_gym` stays light.
"""

import importlib
from typing import Any

from lits_gym import migrations
from lits_gym.envs.tasks import TASKS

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
    "Turn": "envs.observe.features",
    "split_observation": "policies.layouts",
    "split_channels": "envs.observe.channel_layout",
    "AccessChannel": "envs.observe.channel_layout",
    "BackhaulChannel": "envs.observe.channel_layout",
    "AntennaChannel": "envs.observe.channel_layout",
    "UserFeature": "envs.observe.features",
    "PairFeature": "envs.observe.features",
    "ObjectiveFeature": "envs.observe.features",
    "SwapFeature": "envs.observe.features",
    "PassFeature": "envs.observe.features",
    "PassHeadroomFeature": "envs.observe.features",
    "HeadroomFeature": "envs.observe.features",
    "StateFeature": "envs.observe.features",
    "TrafficFeature": "envs.tasks.traffic.features",
    "TrafficStateFeature": "envs.tasks.traffic.features",
    "Utility": "network.utility",
    "Rates": "network.snapshots",
    "SimultaneousEnv": "envs.core.simultaneous",
    "register_task": "envs.tasks.own",
    "NativeVectorEnv": "envs.core.vector",
    "GraphObservation": "envs.graph",
    "SB3VecEnv": "learning.vec_env",
    "PlayersVecEnv": "learning.players_vec_env",
    "NetworkPolicy": "learning.network",
    "CentralState": "learning.central_critic",
    "CentralCriticPolicy": "learning.central_critic",
    "ScoringPolicy": "learning.network",
    "FitCritic": "learning.critic",
    "Run": "learning.run",
    "train": "experiments.training_run",
    "train_command": "cli.train",
    "RematchPolicy": "policies.rematch",
    "Policy": "policies.policy",
    "play": "policies.policy",
    "load_agent": "policies.agent_file",
    "save_agent": "policies.agent_file",
    "make_policy": "policies.lookup",
    "solve": "policies.evaluation",
    "compare": "experiments.results",
    "sweep": "experiments.sweep",
    "Outcome": "policies.own_metrics",
    "benchmark": "experiments.benchmark.run",
}
__all__ = [*_HOMES, "multi_agent"]

migrations.register_entry_points()
for _task in TASKS.values():
    for _env in (*_task.earlier_envs, _task.env):
        _env.register()


def __getattr__(name: str) -> Any:
    if name == "multi_agent":
        return importlib.import_module("lits_gym.multi_agent")
    if name not in _HOMES:
        raise AttributeError(f"module 'lits_gym' has no attribute {name!r}")
    return getattr(importlib.import_module(f"lits_gym.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
