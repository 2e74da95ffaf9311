"""Join the scorers of several runs into one agent. agents/README.md has the commands."""

import sys
from dataclasses import dataclass
from pathlib import Path

import tyro

from lits_gym import Turn, load_agent, save_agent
from lits_gym.cli import run
from lits_gym.policies.agent import LENGTHS, Agent
from lits_gym.runtime.host import shell_command


@dataclass(frozen=True)
class Bundle:
    """Each kind of turn gets its scorer, and each task its network, from the first run that has one."""

    runs: tyro.conf.Positional[tuple[Path, ...]]
    out: Path
    """The folder for the agent."""
    temperature: float | None = None
    """For the users' scorer, in place of its run's."""
    rounds: int | None = None
    """That the agent plays on the joint task, in place of the environment's default."""
    sweeps: int | None = None
    """Likewise, of the users in each round."""
    user_sweeps: int | None = None
    """Likewise, in each slot of a pass."""

    def run(self) -> None:
        parts = [self._load(each) for each in self.runs]
        origins = [part.origin for part in parts]
        origin = {
            "command": shell_command("python", "train/bundle.py", *sys.argv[1:]),
            "seed": origins[0]["seed"],
            "made": max(each["made"] for each in origins),
            "training_seconds": sum(each["training_seconds"] for each in origins),
            "methods": origins[0]["methods"],
            "environment": parts[0].environment,
            "lengths": {name: count for name in LENGTHS if (count := getattr(self, name))},
            "parts": origins,
        }
        scorers = {turn: scorer for part in reversed(parts) for turn, scorer in part.scorers.items()}
        agent = Agent(dict(sorted(scorers.items())), origin)
        agent.networks = {task: each for part in reversed(parts) for task, each in part.networks.items()}
        save_agent(agent, self.out)

    def _load(self, folder: Path) -> Agent:
        agent = load_agent(folder)
        if self.temperature is not None and Turn.USER in agent.scorers:
            agent.scorers[Turn.USER].temperature[:] = self.temperature
        return agent


if __name__ == "__main__":
    sys.exit(run(Bundle))
