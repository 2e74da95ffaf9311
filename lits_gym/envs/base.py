"""The Gymnasium interface that all the environments share."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import gymnasium
import numpy as np
from gymnasium import spaces

from lits_gym.drawing.scene import Scene
from lits_gym.envs.board import Board
from lits_gym.envs.books import PARTS, REPORT, RUNNING_KEYS, STANDING_KEYS, STEP_KEYS, reward_of
from lits_gym.envs.features import Turn
from lits_gym.envs.game import HOLD, LOOK_AGAIN, Rules, play_turns
from lits_gym.envs.observation import BOUND, V0, V1, Candidates, Layout, new_candidates
from lits_gym.envs.reward import MultiplierRule, Objective, own_value, step_multipliers
from lits_gym.envs.schedule import Phase, Schedule
from lits_gym.envs.shortlist import DEFAULT_SHORTLIST, FIRST_RANKED
from lits_gym.envs.source import InstanceSource, actions_for, as_instance
from lits_gym.envs.swap_features import BY_CAPACITY, BY_CELLS
from lits_gym.errors import InputError, require_count, require_flag, unknown_name, warn
from lits_gym.network.access import rebuild
from lits_gym.network.allocation import Allocation
from lits_gym.network.backhaul import Backhaul
from lits_gym.network.instance import Instance
from lits_gym.network.multipliers import Multipliers
from lits_gym.network.repair import drop_overload
from lits_gym.runtime.references import own_function
from lits_gym.runtime.threads import Crew

_LONGEST_SHORTLIST = 100_000
Start = tuple[int | None, Mapping[str, Any] | None]  # the seed and the options of a reset


def checked_action(action: Any, actions: int) -> int:
    try:
        index = operator.index(action.item() if isinstance(action, np.ndarray) else action)
    except (TypeError, ValueError):
        raise InputError(f"an action is one whole number, not {action!r:.60}") from None
    if not 0 <= index < actions:
        raise InputError(f"action {index} is outside 0 to {actions - 1}")
    return index


class MatchingEnv(gymnasium.Env[np.ndarray, np.int64]):
    """One player at a time picks a unit. A subclass says how an episode starts, and who plays when."""

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": 30}  # noqa: RUF012 (Gymnasium's form)
    version: ClassVar[int] = 0  # of the observations and of `info`
    layout: ClassVar[Layout] = V0
    lacks: ClassVar[tuple[str, ...]] = ()  # arguments of its bases that it does not take
    judges_swaps_by: ClassVar[int] = BY_CELLS  # where there are users
    report_keys: ClassVar[tuple[str, ...]] = (*STANDING_KEYS, *STEP_KEYS, *RUNNING_KEYS)  # on each -v1 step
    board: Board
    next_start: Callable[["MatchingEnv"], Start] | None = None  # overrules every reset, under any wrappers

    def __init__(
        self,
        source: InstanceSource,
        rule: MultiplierRule | None,
        render_mode: str | None,
        equal_power: bool = False,
    ) -> None:
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise InputError(unknown_name("render_mode", str(render_mode), self.metadata["render_modes"]))
        self.render_mode, self.source = render_mode, source
        self.equal_power = require_flag("equal_power", equal_power)
        self.is_running = False
        self.report = np.zeros(1, REPORT)
        self.figures: dict[str, Any] = {}  # the part of `info` that changes only when Python has run
        self._rule, self._unseeded_episodes = rule, -1
        self._viewer: Any = None
        self._crew, self._order, self._report_copy = Crew(1), np.zeros(1, int), np.zeros(1, REPORT)
        self._configure(None, None)

    def _configure(self, shortlist: int | None, objective: Objective | str | None) -> None:
        """Take the arguments that -v1 adds."""
        if shortlist is not None:
            shortlist = require_count("shortlist", shortlist, FIRST_RANKED + 1)
            if shortlist > _LONGEST_SHORTLIST:
                raise InputError(f"shortlist is at most {_LONGEST_SHORTLIST:,}; None offers every move")
        self.objective: Objective | None = own_function("objective", objective)
        self.shortlist, self.actions = shortlist, shortlist or self.source.actions
        self.reward_parts = (*PARTS, "own") if objective else PARTS
        self.action_space = spaces.Discrete(self.actions)
        self.observation_space = spaces.Box(-BOUND, BOUND, (self.layout.size(self.actions),))
        self._out = new_candidates(self.layout, self.actions)

    def _start(self, instance: Instance) -> Board:
        raise NotImplementedError

    def _new_board(
        self,
        instance: Instance,
        backhaul: Backhaul,
        multipliers: Multipliers | None,
        phases: Sequence[Phase],
        **more: Any,
    ) -> Board:
        rules = Rules(
            has_state=self.version > 0,
            is_shortlist=self.shortlist is not None,
            judged_by=self.judges_swaps_by if multipliers else BY_CAPACITY,
            equal_power=self.equal_power,
            is_dual=self._rule is not None and self._rule.mode == "dual",
        )
        return Board(
            instance, backhaul, multipliers, phases, rules=rules, out=self._out, report=self.report, **more
        )

    @property
    def instance(self) -> Instance:
        """The raw arrays of the present slot."""
        return self.board.instance

    @property
    def allocation(self) -> Allocation:
        """The allocation as it stands; after the last step, the repaired one."""
        return self.board.allocation

    @property
    def schedule(self) -> Schedule:
        return self.board.schedule

    @property
    def turn(self) -> Turn | None:
        """The kind of the present turn, or None if there is none left."""
        return self.board.schedule.turn

    @property
    def player(self) -> int:
        """The user, or the antenna (terminal · N_r + index), whose turn it is."""
        return self.board.schedule.player

    @property
    def candidates(self) -> Candidates:
        """A copy of the present player's actions."""
        return Candidates(*(array.copy() for array in self.board.game.out))

    @property
    def candidate_units(self) -> np.ndarray:
        """(actions, 2): the cell or satellite that each action takes, and the subchannel; else −1."""
        return self.board.units_of(self._out.moves)

    def action_masks(self) -> np.ndarray:
        """True for each action that is open to the present player."""
        if not hasattr(self, "board"):
            raise gymnasium.error.ResetNeeded("call reset() before action_masks()")
        return self._out.mask.astype(bool)

    def action_for(self, move: int) -> int:
        """The action that plays an open move of the full list. A shortlist that lacks the move gains it."""
        if self.shortlist is None:
            return move
        if move not in self._out.moves:
            warn("a policy chose a move that the shortlist did not show: pass shortlist=None")
            self.board.game.moves.offer[0] = move
            self.look()
        return self._out.moves.tolist().index(move)

    def reset(
        self, *, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Draw an instance, or take `options["instance"]` (a path or an `Instance`) for this episode."""
        self.begin(seed, options)
        observation, mask = self.look()
        return observation, self._info(mask, is_step=False)

    def begin(self, seed: int | None, options: Mapping[str, Any] | None) -> None:
        """`reset`, short of describing the first turn."""
        if self.next_start is not None:
            seed, options = self.next_start(self)
        super().reset(seed=seed)
        self._unseeded_episodes = self._unseeded_episodes + 1 if seed is None else 0
        self.is_running, self.figures = False, {}
        self.report.fill(0)
        self._begin_episode(options or {})
        self.is_running, self._own_lead = True, 0.0
        self.note_own_objective(pays=False)

    def _begin_episode(self, options: Mapping[str, Any]) -> None:
        for name in options:
            if name != "instance":
                raise InputError(unknown_name("reset option", name, ["instance"]))
        instance = as_instance(options["instance"]) if options else self.source.draw(self.np_random)
        if (
            (options or self.source.channels)
            and self.shortlist is None
            and actions_for(instance) > self.actions
        ):
            raise InputError(
                f"the instance needs {actions_for(instance)} actions and this environment has "
                f"{self.actions}; make one with instance=..., or with a shortlist"
            )
        self.board = self._start(instance)
        self.board.read()
        if self.version:
            self.figures = {"overload_before_repair_mbps": 0.0, "repaired_users": 0}

    def episode_rng(self) -> np.random.Generator:
        """For a policy's draws: the seed fixes it, and it differs from episode to episode."""
        seed = abs(self.np_random_seed)  # −1 if unknown
        return np.random.default_rng([seed, self._unseeded_episodes] if self._unseeded_episodes else seed)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play the present player's action. A masked one passes the turn, and `info` reports it."""
        if not self.is_running:
            raise gymnasium.error.ResetNeeded("the episode has ended or not begun: call reset()")
        observation, mask = self.look(checked_action(action, self.actions))
        if self.report["is_due"][0]:
            self.settle()
            observation, mask = self.look()
        self.note_own_objective()
        info = self._info(mask, is_step=True)
        return observation, float(reward_of(self.report[0])), not self.is_running, False, info

    def look(self, action: int = LOOK_AGAIN) -> tuple[np.ndarray, np.ndarray]:
        """Give the kernel one of its orders, and return a new observation and mask."""
        self._order[0] = action
        observations = np.empty((1, self.layout.size(self.actions)), np.float32)
        masks = np.empty((1, self.actions), np.int8)
        self._crew.run(
            play_turns, self.board.table, Board.kind, self._order, observations, masks, self._report_copy
        )
        return observations[0], masks[0]

    def play_users(self, play: Callable[["MatchingEnv"], object]) -> None:
        """On a user's turn, let a built-in policy's `play_users` play the sweep, short of its last turn."""
        play(self)

    def settle(self) -> None:
        """The work that is due after a sweep: the step of λ, and whatever follows the last turn."""
        board = self.board
        if board.game.rules.is_dual and board.schedule.sweeps_done:
            step_multipliers(board.game.multipliers, board.access, board.schedule.sweeps_done - 1)
            board.read(pays=self.version > 0)
            self.report["multiplier_jump"] = board.books.change.sum()
        if board.schedule.finished:
            self._finish()

    def _finish(self) -> None:
        """Repair the allocation, and end the episode."""
        self.is_running, overload_mbps = False, self.report["overload_mbps"].item()
        rebuild(self.board.access)
        repaired = drop_overload(self.board.access)
        self.board.read(pays=True)
        self.figures |= {"overload_before_repair_mbps": overload_mbps, "repaired_users": repaired}
        if not self.version:
            self.figures |= {key: self.report[key].item() for key in ("objective", "backhaul_mbps")}

    def conclude(self) -> dict[str, Any]:
        """The last `info`. An episode that a wrapper has cut short is repaired first."""
        if self.is_running:
            self._finish()
            self.note_own_objective()
        return self._info(self.look(HOLD)[1], is_step=True)

    def note_own_objective(self, pays: bool = True) -> None:
        """Put the user's objective in the place of Σ R + μ · users, or without users of Σ λ C̃."""
        if self.objective is None:
            return
        board, report = self.board, self.report
        value, priced = own_value(self.objective, board.instance, board.access), board.books.value[-1]
        report["objective"], report["lagrangian"] = value, value + (priced if board.multipliers else 0.0)
        lead = report["lagrangian"].item() - board.books.value.sum()
        report["reward_own"], self._own_lead = pays * (lead - self._own_lead), lead

    def _info(self, mask: np.ndarray, is_step: bool) -> dict[str, Any]:
        report = dict(zip(REPORT.names or (), self.report.item(), strict=True))
        keys = self.report_keys if self.version else (*STANDING_KEYS, *(STEP_KEYS if is_step else ()))
        info = {key: report[key] for key in keys} | self.figures
        if is_step or self.version:
            info["reward_parts"] = {part: report["reward_" + part] for part in self.reward_parts}
        info["action_mask"] = mask
        if self.render_mode == "human":
            self.render()
        return info

    def render(self) -> Any:
        """The network as it stands: an RGB array, or in `human` mode a window."""
        if self.render_mode is None:
            gymnasium.logger.warn("render() draws nothing: pass render_mode to gymnasium.make")
            return None
        if not hasattr(self, "board"):
            raise gymnasium.error.ResetNeeded("call reset() before render()")
        if self._viewer is None:
            from lits_gym.drawing.viewer import Viewer  # matplotlib loads only for those who draw

            self._viewer = Viewer(self.render_mode)
        return self._viewer.show(self.scene(self.spec.name if self.spec else ""), self.metadata["render_fps"])

    def scene(self, name: str = "") -> Scene:
        """The network as it stands, for drawing, titled with `name` and whose turn it is."""
        user = terminal = None
        if self.turn is None:
            turn = "finished"
        elif self.turn == Turn.USER:
            user = self.player
            turn = f"sweep {self.schedule.sweeps_done + 1}, user {user}"
        else:
            terminal = self.player // self.instance.max_links
            turn = f"sweep {self.schedule.sweeps_done + 1}, terminal {terminal}"
        title = "  ·  ".join(str(part) for part in (name, getattr(self, "caption", ""), turn) if part)
        return Scene(self.instance, self.allocation, title, self.board.multipliers is None, user, terminal)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_viewer": None, "next_start": None}


class Version1(MatchingEnv):
    """Named before a -v0 environment's class among the bases, it makes that environment's -v1."""

    version, layout = 1, V1
    defaults: ClassVar[Mapping[str, Any]] = {}  # those that differ from -v0's

    def __init__(
        self,
        scenario: Any = None,
        *,
        shortlist: int | None = DEFAULT_SHORTLIST,
        objective: Objective | str | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(scenario, **{**self.defaults, **settings})
        self._configure(shortlist, objective)
