"""`lits score`."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from tyro.conf import FlagCreatePairsOff, Positional, arg


@dataclass(frozen=True)
class Command:
    """Score an allocation as given, without repair, and name the constraints that it breaks."""

    instance: Annotated[Positional[Path], arg(metavar="INSTANCE")]
    """An .npz or .mat instance file."""
    allocation: Annotated[Positional[Path], arg(metavar="ALLOCATION")]
    """A JSON allocation file."""
    json: FlagCreatePairsOff[bool] = False
    """Print every metric as JSON, also of each cell, user and link. A null delay means no backhaul."""
    objective: str | None = None
    """Also give this objective (own_objective in JSON): proportional-fair, qos:4 or file.py:name."""

    def run(self) -> None:
        from lits_gym.experiments.statistics import digits_for
        from lits_gym.network.files.allocation_file import load_allocation
        from lits_gym.network.files.instance_file import load_instance
        from lits_gym.network.rates import find_objective, own_value_of
        from lits_gym.network.scoring import CONSTRAINTS, score

        instance, objective = load_instance(self.instance), find_objective(self.objective)
        result = score(instance, allocation := load_allocation(self.allocation, instance))
        has_rates = {*result.violations} <= {"9d"}
        own = own_value_of(objective, instance, allocation) if objective and has_rates else None
        if self.json:
            print(json.dumps(result.as_dict() | ({"own_objective": own} if objective else {})))
            return
        print(f"objective   {result.objective:.2f}")
        if objective:
            value = "none, as constraints are broken" if own is None else f"{own:.{max(digits_for(own), 2)}f}"
            print(f"{self.objective:11} {value}")
        print(f"sum rate    {result.sum_rate_mbps:.2f} Mbit/s")
        print(f"users       {result.users} of {instance.users}")
        print(f"backhaul    {result.backhaul_mbps:.2f} Mbit/s")
        print(f"delivered   {result.delivered_mbps:.2f} Mbit/s")
        print(f"overload    {result.overload_mbps:.2f} Mbit/s")
        print(f"violations  {', '.join(result.violations) or 'none'}")
        for name in result.violations:
            print(f"  {name}: {CONSTRAINTS[name]}")
