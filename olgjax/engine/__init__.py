"""The finite-difference neural operator and its trainers, for any model with aggregate shocks and a distribution.

A model subclasses `Problem`, or `MarchingProblem` if it can be solved a stage at a time, and calls `train_operator`.
docs/engine.md describes the protocol. The names below are public; the modules behind them are not.
"""

from olgjax.engine.descent import DescentPhase
from olgjax.engine.heads import ConcaveHead, MonotoneHead, PaperHead, UnconstrainedHead
from olgjax.engine.jumps import JumpingProblem
from olgjax.engine.network import NetworkShape
from olgjax.engine.operator import Operator
from olgjax.engine.problem import MarchingProblem, Problem, Sample
from olgjax.engine.sweeps import SweepPhase
from olgjax.engine.training import Trained, train_operator
from olgjax.engine.values import Reference, Value
from olgjax.numerics.markov import Jumps
from olgjax.numerics.stages import stage_indices, take_stages

__all__ = [
    "ConcaveHead",
    "DescentPhase",
    "JumpingProblem",
    "Jumps",
    "MarchingProblem",
    "MonotoneHead",
    "NetworkShape",
    "Operator",
    "PaperHead",
    "Problem",
    "Reference",
    "Sample",
    "SweepPhase",
    "Trained",
    "UnconstrainedHead",
    "Value",
    "stage_indices",
    "take_stages",
    "train_operator",
]
