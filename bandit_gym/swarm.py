"""Swarms of drones, as a PettingZoo ParallelEnv on the same simulator."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box, Space
from gymnasium.utils import seeding
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from bandit_gym._compute.random_numbers import MAX_SEED
from bandit_gym._config.files import ConfigLike, load_config
from bandit_gym._config.navigators import navigator_name
from bandit_gym._envs.base import METADATA, BaseEnv
from bandit_gym._envs.infos import by_row
from bandit_gym._io.errors import InputError, suggest, whole_number
from bandit_gym._physics.dynamics import STATE_SIZE
from bandit_gym._physics.outcomes import TRUNCATIONS
from bandit_gym._sim.simulator import NOBODY, Simulator
from bandit_gym._sim.snapshots import Snapshot
from bandit_gym._stages.base import NO_LIMIT, NO_TERMS
from bandit_gym._stages.disturbance import DisturbanceFunction
from bandit_gym._stages.navigator_protocol import NavigatorFactory
from bandit_gym.tasks._registry import MISSION_IDS, TASKS, checked_task_id, is_swarm

__all__ = ["SwarmEnv", "parallel_env"]


class SwarmEnv(BaseEnv, ParallelEnv):
    """This PettingZoo environment flies the drones `drone_0`, `drone_1` and so on through one mission together.

    Each drone has the action, the observation and the reward of `BanditEnv`, except that time costs nothing, and its
    observation ends with its nearest neighbours. While a drone is stowed in the host, its action is ignored. All drones
    end together, and if one fails, the others end as `aborted`.

    Args:
        mission: `"deploy"`, `"rendezvous"` or `"recon"`.
        drones: The number of drones, in place of the config's.
        max_cycles: The most decisions that a mission may take.
        config, action_type, render_mode, navigation, decision_interval, info_type, thruster_model: As for `BanditEnv`.
        disturbance: As for `BanditEnv`. It is called once for all the drones in flight.
    """

    metadata = {**METADATA, "name": "bandit_swarm_v0", "is_parallelizable": True}  # noqa: RUF012

    def __init__(
        self,
        mission: str = "deploy",
        drones: int | None = None,
        config: ConfigLike = None,
        action_type: str = "binary",
        render_mode: str | None = None,
        navigation: str | NavigatorFactory | None = None,
        decision_interval: int = 1,
        max_cycles: int | None = None,
        info_type: str = "summary",
        observation_type: str = "estimate",
        thruster_model: Any = None,
        disturbance: DisturbanceFunction | None = None,
    ) -> None:
        task = checked_task_id(mission, True) if ":" in str(mission) else MISSION_IDS.get(str(mission), str(mission))
        if task not in TASKS or not is_swarm(task):
            raise InputError(f"unknown mission {mission!r}; {suggest(str(mission), MISSION_IDS)}")
        settings = load_config(config, navigator_name(navigation) if callable(navigation) else navigation).model_dump()
        if drones is not None:
            settings["swarm"]["drones"] = drones
        world = load_config(settings)
        shape = (world.swarm.drones,)
        simulator = Simulator(
            task,
            world,
            shape,
            NO_LIMIT,
            action_type,
            navigation,
            decision_interval,
            1,
            observation_type,
            thruster_model,
            disturbance,
        )
        space = self._attach(simulator, slice(None), render_mode, info_type)
        self.np_random = seeding.np_random()[0]  # for wrappers; the simulator draws from its own seeds
        self.max_cycles = max_cycles
        self.render_mode = render_mode
        self.possible_agents = [f"drone_{index}" for index in range(simulator.size)]
        self.agents = []
        self.observation_spaces = {agent: copy.copy(space) for agent in self.possible_agents}
        self.action_spaces = {agent: copy.deepcopy(simulator.actions.space) for agent in self.possible_agents}
        self.state_space = Box(-np.inf, np.inf, (simulator.size * STATE_SIZE,), np.float64)

    @property
    def max_cycles(self) -> int:
        """The most decisions that a mission may take. PettingZoo's tools set it."""
        return -(-self._simulator.max_steps // self.decision_interval)

    @max_cycles.setter
    def max_cycles(self, count: int | None) -> None:
        self._simulator.limit_decisions(None if count is None else whole_number("max_cycles", count, 1, NO_LIMIT))

    @property
    def states(self) -> NDArray[np.float64]:
        """This is a copy of the true states, with a row for each drone. `state()` is the same in one row."""
        self._truth_was_read = True
        return self._simulator.truth("state")

    def observation_space(self, agent: str) -> Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> Any:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.states.ravel()

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        """Begin a mission. `options={"state": ...}`, with a row for each drone, starts them all in free flight.

        The option `"vehicle"` is as for `BanditEnv`. One seed gives each drone a vehicle of its own.
        """
        seed = None if seed is None else whole_number("seed", seed, 0, MAX_SEED)
        if not (options is None or isinstance(options, Mapping)):
            raise InputError(f"options must be a dict, such as {{'state': ...}}, not {type(options).__name__}")
        state = (options or {}).get("state")
        starts = None if state is None else self._rows_of(state)
        self._simulator.reset(self._simulator.everyone, seed, starts, (options or {}).get("vehicle"))
        self.agents = list(self.possible_agents)
        if seed is not None:
            self.np_random = seeding.np_random(seed)[0]
        infos = [{} for _ in self.agents] if self._numeric is None else by_row(self._numeric.columns())
        return self._by_agent(self._observe()), self._by_agent(infos)

    def restore(self, snapshot: Snapshot, seed: int | None = None) -> dict[str, Any]:
        """Go back to a `snapshot()` of one swarm, and return its observations. A `seed` gives it new noise."""
        observations = self._restore(snapshot, seed)
        self.agents = [] if self._simulator.outcomes.any() else list(self.possible_agents)
        return self._by_agent(observations)

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        simulator, everyone = self._simulator, self.possible_agents
        if not self.agents:
            raise ResetNeeded("no mission is under way; call reset()")
        if not isinstance(actions, Mapping):
            raise InputError(f"a swarm takes a dict with an action for each drone, not {type(actions).__name__}")
        if actions.keys() != self.action_spaces.keys():
            name = min(map(str, actions.keys() ^ self.action_spaces.keys()))
            raise InputError(f"there is no action for {name}" if name in everyone else f"there is no drone {name!r}")
        terms = NO_TERMS if self._numeric is None else self._numeric.blank_terms()
        rewards, ended = simulator.step([actions[agent] for agent in everyone], NOBODY, terms)
        if self._numeric is None:
            infos = [simulator.summary(drone) if ended else {} for drone in range(simulator.size)]
        else:
            infos = by_row(self._numeric.columns(terms))
        truncated = simulator.outcomes.item(0) in TRUNCATIONS
        if ended:
            self.agents = []
        return (
            self._by_agent(self._observe()),
            self._by_agent(rewards.tolist()),
            dict.fromkeys(everyone, ended > 0 and not truncated),
            dict.fromkeys(everyone, truncated),
            self._by_agent(infos),
        )

    def render(self) -> Any:
        """Return the present frame as an RGB array, if `render_mode` is `"rgb_array"`."""
        frames = self._frames(1)
        return frames and frames[0]

    def close(self) -> None:
        """Close the window, if there is one."""
        self._close()

    def _rows_of(self, state: Any) -> NDArray[Any]:
        """A start, given as `states` or as `state()`."""
        shape = (self._simulator.size, STATE_SIZE)
        try:
            array = np.asarray(state)
        except ValueError:
            raise InputError(f"a swarm's start state must have shape {shape}, but its rows differ in length") from None
        if array.shape not in (shape, self.state_space.shape):
            raise InputError(f"a swarm's start state must have shape {shape}, not {array.shape}")
        return array.reshape(shape)

    def _by_agent(self, rows: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, rows, strict=True))


parallel_env = SwarmEnv
