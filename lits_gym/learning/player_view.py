"""What one player sees, does and earns, under wrappers that were written for its whole world."""

import math
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from lits_gym.errors import InputError


def player_spaces(world: Any) -> tuple[spaces.Space, spaces.Space]:
    """Of its observation and of its action."""
    bare, players = world.unwrapped, len(world.unwrapped.players)
    seen, chosen = bare.player_observation_space, bare.player_action_space
    if world.observation_space != bare.observation_space:
        # With one axis or three, a stack of frames could pass for the players.
        shape = world.observation_space.shape or ()
        seen = _share(world.observation_space, players) if shape[:-1] == (players,) else None
    if world.action_space != bare.action_space:
        chosen = _share(world.action_space, players)
    for kind, own, whole in (
        ("observation", seen, world.observation_space),
        ("action", chosen, world.action_space),
    ):
        if own is None:
            raise InputError(
                f"a wrapper's {kind} space, a {type(whole).__name__} of shape {whole.shape}, has no like row "
                f"for each of the {players} players; put a VecEnvWrapper around the PlayersVecEnv instead"
            )
    return seen, chosen


def _share(space: Any, players: int) -> spaces.Space | None:
    """A player's part of the space, if all have the same."""
    if not isinstance(space, spaces.Box | spaces.MultiDiscrete) or not space.shape:
        return None
    if space.shape[0] % players or space.shape[:-1] not in ((), (players,)):
        return None
    ends: Any = (space.low, space.high) if isinstance(space, spaces.Box) else (space.nvec, space.start)
    first, second = (each.reshape(players, -1) for each in ends)
    if (first != first[0]).any() or (second != second[0]).any():
        return None
    if isinstance(space, spaces.Box):
        return spaces.Box(first[0], second[0], dtype=space.dtype.type)
    if first.shape[1] == 1:
        return spaces.Discrete(first[0, 0], start=second[0, 0])
    return spaces.MultiDiscrete(first[0], start=second[0])


def player_rewards(world: Any, reward: float) -> np.ndarray:
    """Each one's for the last step, through every `RewardWrapper`. `reward` is what that step returned."""
    bare, functions = world.unwrapped, []
    layer = world
    while layer is not bare:
        functions += [layer.reward] if isinstance(layer, gymnasium.RewardWrapper) else []
        layer = layer.env
    own = bare.checked("player_rewards", bare.player_rewards(), (len(bare.players),))
    rewards = np.append(own, bare.last_reward).tolist()
    for function in reversed(functions):
        rewards = [float(function(each)) for each in rewards]
    if world is not bare and not math.isclose(rewards[-1], reward, rel_tol=1e-6):
        raise InputError(
            f"a wrapper in {world} changes the world's reward in a way that cannot reach each player's; "
            "use a RewardWrapper that goes by the reward alone, or a VecEnvWrapper such as VecNormalize"
        )
    return np.array(rewards[:-1])
