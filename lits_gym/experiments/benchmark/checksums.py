"""Numbers that change when an instance does, but not with another machine's rounding."""

from typing import Any, cast

import numpy as np

from lits_gym.envs.tasks import find_task
from lits_gym.network.fields import CEILINGS, FIELDS
from lits_gym.network.generate import generate
from lits_gym.network.scenario import scenario_from_dict

TOLERANCE = 1e-5
_SMALLEST, _LARGEST = 1e-9, 1e30  # magnitudes that a checksum tells apart
# The other optional fields are only drawn.
_CHECKED = [name for name, field in FIELDS.items() if not field.is_optional or name in CEILINGS]


def checksum(values: Any) -> float:
    """Σ w_i · ±log(1 + |x_i| / 10⁻⁹) / √n.

    The logarithm makes a relative change count alike in every entry, and weights that differ show a
    change of order. Over √n, rounding adds as little to a long array as to a short one.
    """
    flat = np.ravel(values).astype(float)
    logs = np.sign(flat) * np.log1p(np.minimum(np.abs(flat), _LARGEST) / _SMALLEST)
    return round(float(np.sum((1.5 + np.cos(np.arange(len(flat)))) * logs)) / max(len(flat), 1) ** 0.5, 7)


def checksums_job(task: str, scenario: dict[str, Any], seed: int) -> dict[str, float]:
    """One for each field of the seed's instance. An environment of many slots says what it draws."""
    found, settings = find_task(task), scenario_from_dict(scenario)
    if found.is_single_slot:
        instance = generate(settings, seed)
        arrays = {name: getattr(instance, name) for name in _CHECKED}
    else:
        arrays = cast(Any, found.make_env(scenario=settings)).drawn_arrays(seed, _CHECKED)
    return {name: checksum(each) for name, each in arrays.items()}
