"""What a model's spaces say of the environment that it learned on, and whether another one fits them."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from lits_gym.envs.core.simultaneous import ACTION_FORMS, SimultaneousEnv, choice_counts
from lits_gym.envs.observe.channel_layout import channel_layout_of
from lits_gym.envs.observe.layout import Layout
from lits_gym.envs.tasks.mobility.actions import FIRST_CELL
from lits_gym.envs.tasks.mobility.observation import Cell, Own
from lits_gym.errors import InputError
from lits_gym.policies.layouts import all_layouts

_ADVICE = "play it on the task, with the settings and under the wrappers that it learned on"


class Actions(NamedTuple):
    """Those that an environment takes."""

    whole: spaces.Space
    of_a_player: spaces.Space | None = None  # where players act at once, and no wrapper changes their actions

    @classmethod
    def of(cls, env: Any) -> "Actions":
        bare = env.unwrapped
        has_players = isinstance(bare, SimultaneousEnv) and env.action_space == bare.action_space
        return cls(env.action_space, bare.player_action_space if has_players else None)


def view_for(network: Any, observation: Any, actions: Actions | None) -> Callable[[Any], Any]:
    """What turns observations like this one into the network's input. If nothing does, it is refused."""
    learned, given = _shape(network.observation_space), _shape(observation)
    ways: list[tuple[Any, Callable[[Any], Any]]] = []  # each with the actions that go with it
    if given == learned:
        ways.append((actions and actions.whole, _as_it_is))
        if actions and actions.of_a_player:  # the caller may hand it one row at a time
            ways.append((actions.of_a_player, _as_it_is))
    elif isinstance(given, tuple) and len(given) > 1:
        if given[1:] == learned and (actions is None or actions.of_a_player):  # it plays each row
            ways.append((actions and actions.of_a_player, _as_it_is))
        if learned == (math.prod(given),):
            ways.append((actions and actions.whole, np.ravel))
    for offered, view in ways:
        if offered is None or offered == network.action_space:
            return view
    raise _misfit(network, given, ways[0][0] if ways else None)


def require_channels(network: Any, env: Any) -> None:
    """Refuse a bare environment whose channels are not those that the network's space names."""
    own, other = channel_layout_of(network.observation_space), getattr(env, "channel_layout", None)
    if own and not other:
        raise InputError(f'the model learned on observation="channels"; {_ADVICE}')
    if own and own != other:
        raise InputError(f"the model learned on channels with {own}, and here are {other}; {_ADVICE}")


def require_spaces(network: Any, envs: Any) -> None:
    """Refuse a `VecEnv` with other spaces than the network's."""
    if (given := _shape(envs.observation_space)) != _shape(network.observation_space):
        raise _misfit(network, given, None)
    if envs.action_space != network.action_space:
        raise _misfit(network, given, envs.action_space)


def _misfit(network: Any, shape: Any, actions: spaces.Space | None) -> InputError:
    if actions is None:
        kind, own, other = "observations of shape", _shape(network.observation_space), shape
    else:
        kind, own, other = "the actions", network.action_space, actions
    own, other = (" ".join(str(each).split()) for each in (own, other))
    return InputError(f"the model learned on {kind} {own:.100}, and here are {other:.100}; {_ADVICE}")


def _as_it_is(observation: Any) -> Any:
    return observation


def _shape(value: Any) -> Any:
    """Of a space or of an observation."""
    if isinstance(value, Mapping | spaces.Dict):
        return {key: _shape(each) for key, each in value.items()}
    return value.shape if isinstance(value, spaces.Space) else np.shape(value)


def action_count(network: Any) -> int:
    """0 unless it makes one choice."""
    return int(network.action_space.n) if isinstance(network.action_space, spaces.Discrete) else 0


def action_form_of(network: Any) -> str | None:
    """Where players act at once. A controller's space is `MultiDiscrete` also if each makes one choice."""
    form, counts = ACTION_FORMS.get(type(network.action_space)), choice_counts(network.action_space)
    if form == "multi-discrete" and len({*counts}) == 1:
        # Then each choice has a user's row, and is one of that user's requests with one of the powers.
        cells, rest = divmod(_size(network) / len(counts) - len(Own), len(Cell))
        if cells > 0 and not rest and counts[0] % (FIRST_CELL + cells) == 0:
            return "discrete"
    return form


def layout_seen_by(network: Any) -> Layout | None:
    """The one of which its observation is one frame, or else a stack of several."""
    size, actions = (
        _size(network),
        0 if channel_layout_of(network.observation_space) else action_count(network),
    )
    fitting = [each for each in all_layouts().values() if actions and size % each.size(actions) == 0]
    return max(fitting, key=lambda each: each.size(actions), default=None)


def observation_seen_by(network: Any) -> dict[str, Any]:
    """The environment's arguments for it, as far as its space tells."""
    if channel_layout_of(network.observation_space):
        return {"observation": "channels", "shortlist": None}
    return {"observation": "features"} if layout_seen_by(network) else {}


def _size(network: Any) -> int:
    return math.prod(network.observation_space.shape or (1,))
