"""`lits generate`."""

from dataclasses import dataclass
from pathlib import Path

from lits_gym.cli.options import SetFlag, scenario_from_flags
from lits_gym.errors import InputError
from lits_gym.experiments.destination import Destination


@dataclass(frozen=True, kw_only=True)
class Command:
    """Draw an instance and save it."""

    out: Path
    """The file to write: .npz, or .mat for MATLAB."""
    scenario: str = "paper"
    """A preset (paper, paper-3kb, storm, cluster, tiny, metro; under a constellation: starlink, oneweb,
    kuiper, deployed) or a TOML file."""
    set: SetFlag = ()
    seed: int = 0
    """The same seed gives the same instance."""

    def run(self) -> None:
        from lits_gym.network.files.instance_file import save_instance
        from lits_gym.network.generate import generate

        if self.out.suffix.lower() not in (".npz", ".mat"):
            raise InputError(f"--out must name an .npz or .mat file, not '{self.out}'")
        instance = generate(scenario_from_flags(self.scenario, self.set), self.seed)
        with Destination.of_file(self.out, "generate").writing() as folder:
            save_instance(instance, folder / self.out.name)
        print(f"{self.out}: {instance.users} users, {instance.cells} cells, {instance.satellites} satellites")
