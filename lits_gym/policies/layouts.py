"""The layouts of all the tasks' observations, for code that is handed a space or an array alone."""

import functools
from typing import Any

import gymnasium

from lits_gym.envs.observe.channel_layout import channel_layout_of
from lits_gym.envs.observe.features import Feature, Role
from lits_gym.envs.observe.layout import Layout
from lits_gym.envs.tasks import TASKS
from lits_gym.errors import InputError
from lits_gym.migrations import earlier_layouts


@functools.cache
def all_layouts() -> dict[str, Layout]:
    """By name. Those of removed environments are for stored models and data sets."""
    return {each.name: each for each in (*earlier_layouts(), *_present_layouts())}


@functools.cache
def role_columns() -> dict[Role, tuple[Feature, ...]]:
    """The columns of each scorer."""
    return {rows.role: rows.columns for layout in _present_layouts() for rows in layout.rows.values()}


def _present_layouts() -> list[Layout]:
    return [task.layout for task in TASKS.values() if task.layout]


def layout_of(space: gymnasium.Space) -> Layout:
    """The layout that an observation space names, or else the one that fits it."""
    if channel_layout_of(space):
        raise InputError(
            'observation="channels" has no rows of features: see train/gnn.py and split_channels'
        )
    return all_layouts().get(getattr(space, "layout_name", "")) or layout_fitting((space.shape or (0,))[-1])


def layout_fitting(size: int) -> Layout:
    """For a bare array, or a space that a wrapper made. No two layouts share a size."""
    for layout in all_layouts().values():
        if size > layout.context_width and (size - layout.context_width) % layout.row_width == 0:
            return layout
    raise InputError(
        f"no lits-gym environment has observations of {size} entries; did a wrapper change them?"
    )


def split_observation(observation: Any, space: gymnasium.Space | None = None) -> tuple[Any, Any]:
    """Part an observation into its context and its rows.

    Args:
        observation: A NumPy array or a torch tensor from any of the environments, batched or not.
        space: Its environment's observation space. Without it, the layout is the one that fits its length.

    Returns:
        The context (..., entries) and the rows (..., actions, columns), as views where possible.
    """
    return (layout_fitting(observation.shape[-1]) if space is None else layout_of(space)).split(observation)
