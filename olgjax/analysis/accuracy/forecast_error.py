"""The forecast error, in the manner of Den Haan: capital from the code alone, against the full distribution."""

import dataclasses

import numpy as np

from olgjax.engine import Operator, Sample
from olgjax.engine.features import DEGREE, Polynomial, Whitening
from olgjax.engine.marching import projector
from olgjax.engine.operator import whiten_on_host
from olgjax.engine.sampling import Chains, observe
from olgjax.engine.selection import select_terms
from olgjax.solver.master import MasterEquation

_SAMPLES = 1024
_BURN_IN = 28.0  # years
_SLOWEST = 0.25  # slowed chains reach the tails that a thousand years will visit
_TERMS = 100
_RIDGE = 1e-8


@dataclasses.dataclass(frozen=True)
class LawOfMotion:
    """The whitened code one step later, as a polynomial in the whitened code, for each shock state."""

    whitening: Whitening
    polynomial: Polynomial
    weights: np.ndarray  # (shock, input, feature), and after them those of each jump in each shock state
    states: int

    @staticmethod
    def fit(sample: Sample) -> "LawOfMotion":
        """Fit the drift that the master equation uses. An encoder need not have a decoder, so it cannot be read off."""
        codes = np.asarray(sample.code, float)
        whitening = Whitening.fit(codes)
        inputs = whiten_on_host(whitening, codes)
        drift = np.asarray(whitening.matrix, float) @ np.asarray(sample.drift, float)
        moves = (
            drift if sample.landing is None else np.vstack([drift, *whiten_on_host(whitening, sample.landing) - inputs])
        )
        linear = np.pad(np.arange(len(inputs) + 1)[:, None], ((0, 0), (0, DEGREE - 1)))
        chosen = select_terms(inputs, moves.reshape(-1, codes.shape[1]), _TERMS, _RIDGE)
        terms = np.vstack([linear, chosen[np.count_nonzero(chosen, axis=1) > 1]])
        polynomial = Polynomial.fit(terms, len(terms), inputs)
        # The target is the next code, not the change: the ridge then lets faint directions die out, not wander.
        weights = (inputs + moves) @ projector(polynomial.on_host(inputs), _RIDGE).T
        return LawOfMotion(whitening, polynomial, weights, len(drift))

    def capital(self, code: np.ndarray, path: np.ndarray) -> np.ndarray:
        """At the start of each step, from one first code (a column) and never reset."""
        inputs, leading = whiten_on_host(self.whitening, code), []
        with np.errstate(over="ignore", invalid="ignore"):
            for event in path:
                leading.append(inputs[0, 0])
                for move in sorted({event % self.states, event}):
                    inputs = self.weights[move] @ self.polynomial.on_host(inputs)
        return np.array(leading) / np.asarray(self.whitening.matrix)[0, 0] + np.asarray(self.whitening.mean)[0]


def fitting_sample(problem: MasterEquation, operator: Operator, generator: np.random.Generator) -> Sample:
    chains = Chains.start(problem, generator, slowest=_SLOWEST)
    chains.run(operator, _BURN_IN)
    return observe(problem, operator, chains.draw(operator, _SAMPLES))


def forecast_error(sample: Sample, code: np.ndarray, path: np.ndarray, capital: np.ndarray) -> dict[str, float]:
    """|forecast/capital - 1| along a history that starts at `code`, with the law fitted on another `sample`."""
    errors = np.abs(LawOfMotion.fit(sample).capital(code, path) / capital - 1)
    return {"mean": float(errors.mean()), "max": float(errors.max())}
