"""Flying a cell of the protocol, and the cost of each episode."""

import numpy as np

from bandit_gym._io.errors import InputError
from bandit_gym.tasks._registry import holds_pose

from .._campaigns.campaign import Columns
from .._evaluation.agent_specs import setup_for
from .._evaluation.benchmarks.benchmark import fly_shown
from .._evaluation.episodes import tried
from .._evaluation.setup import PLAIN, regressor_in
from .._evaluation.users_code import named_task
from .entrants import Entrant
from .tracks import Cell


def fly_cell(entrant: Entrant, cell: Cell, seeds: range) -> Columns:
    """Return each episode's `cost`, which is NaN after a failure, and its `outcome`; or else the agent's `refusal`."""
    env_id, shown = named_task(cell.task), entrant.world(cell)
    world = cell.condition.applied_to(shown)
    try:
        agent = tried(env_id, entrant.agent, shown, PLAIN._replace(regressor=regressor_in(entrant.thruster_model)))
        setup = setup_for(env_id, world, agent)
        flown = fly_shown(setup, agent, shown if world.faults else None, seeds)
    except InputError as error:
        return {"refusal": np.array([str(error)])}
    shortfall = 1 - flown["pose_accuracy"] if holds_pose(env_id) else flown["time_s"]
    return {
        "cost": np.where(flown["is_success"], shortfall * flown["delta_v"], np.nan),
        "outcome": flown["outcome"],
        "saw_truth": np.array(["saw_truth" in flown]),
    }
