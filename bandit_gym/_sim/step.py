"""The stages that a step and a restart both take, in order. A batch has only those that it needs."""

from bandit_gym._stages.accuracy import PoseAccuracy
from bandit_gym._stages.base import Stage
from bandit_gym._stages.battery import BatteryCharge
from bandit_gym._stages.calibration import Calibration
from bandit_gym._stages.commands import ValveCommands
from bandit_gym._stages.compiled import Plant, Scores
from bandit_gym._stages.cooling import Cooling
from bandit_gym._stages.disturbance import Disturbance
from bandit_gym._stages.emulation import EmulatedErrors
from bandit_gym._stages.episodes import NewEpisodes
from bandit_gym._stages.exact_thrusters import ExactThrusters
from bandit_gym._stages.faults import CommandsAsSent, CrossedWires, ValveFaults
from bandit_gym._stages.goals import FirstGoals, NextGoals, WholeGoals
from bandit_gym._stages.hosts import MovingDock, TurningHost
from bandit_gym._stages.learned_effects import LearnedEffects, ShownEffects
from bandit_gym._stages.navigation import Estimation, Shutters, TrueState
from bandit_gym._stages.observation import CommonObservation, Neighbours
from bandit_gym._stages.own_task import OwnGoals, OwnRewards, OwnRules, OwnStarts
from bandit_gym._stages.perturbed_orbit import PerturbedOrbit
from bandit_gym._stages.plume import PlumeImpulse
from bandit_gym._stages.randomization import Randomization
from bandit_gym._stages.servicing import Servicing
from bandit_gym._stages.starts import DrawnStarts, GivenStarts
from bandit_gym._stages.thruster_learning import ThrusterLearning
from bandit_gym._stages.valve_lag import ValveDelay, ValvePulses

STAGES: list[type[Stage]] = [
    # The vehicle and its start.
    NewEpisodes,
    Randomization,
    DrawnStarts,
    TurningHost,
    OwnStarts,
    GivenStarts,
    # Valves, forces, motion and contact.
    ValveCommands,
    Calibration,
    ValveFaults,
    CrossedWires,
    ValveDelay,
    ValvePulses,
    Plant,
    CommandsAsSent,
    PlumeImpulse,
    PerturbedOrbit,
    Disturbance,
    Cooling,
    # Sensors, and the belief.
    Shutters,
    ThrusterLearning,
    ExactThrusters,
    TrueState,
    EmulatedErrors,
    Estimation,
    LearnedEffects,
    # The task, and what the learner is shown.
    FirstGoals,
    NextGoals,
    Servicing,
    Neighbours,
    OwnGoals,
    PoseAccuracy,
    OwnRules,
    MovingDock,
    WholeGoals,
    BatteryCharge,
    Scores,
    CommonObservation,
    OwnRewards,
    ShownEffects,
]
