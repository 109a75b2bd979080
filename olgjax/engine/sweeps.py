"""The sweep phase: alternate between sweeps and the drift that they imply, until the drift settles."""

import dataclasses
import math
from typing import cast

import numpy as np

from olgjax.engine import devices, marching
from olgjax.engine.features import Polynomial, Whitening, candidate_terms
from olgjax.engine.operator import Operator, whiten_on_host
from olgjax.engine.problem import MarchingProblem, Sample, States
from olgjax.engine.sampling import CHAINS, DivergenceError, observe
from olgjax.engine.selection import select_terms, stable_terms
from olgjax.engine.session import BURN_IN, NEARBY, Phase, Session
from olgjax.errors import InputError
from olgjax.numerics.fixed_point import fixed_point

_MEMORY = 5
_DAMPING = 0.7
_SELECTIONS = 2  # the first sweeps each choose the terms for the next
_BLOW_UP = 20.0
_UNSETTLED = 5e-4  # far above the floor of the drift's gap
_SCATTER = 3e-4  # below this residual, two good fits may differ by a factor of two
_FEWEST = 4  # features
_CLIMBS = 2  # back up to more features, after a fallback


@dataclasses.dataclass(frozen=True)
class SweepPhase(Phase):
    """Fit the polynomial path by least squares, on freshly simulated states. It needs a `MarchingProblem`.

    Attributes:
        samples: how many distributions to fit on.
        features: the most polynomial terms to choose.
        tolerance: stop once the drift of the code's first entry changes by less than this, relatively and per year.
        most_sweeps: or stop after this many.
        ridge: the penalty on the weights.
        burn_in: years to simulate before the first sample.
    """

    samples: int = 512
    features: int = 48
    tolerance: float = 5e-6
    most_sweeps: int = 15
    ridge: float = 1e-6
    burn_in: float = 8.0

    def _capacity(self) -> int:
        return self.features

    def _rehearse(self, session: Session, sample: Sample) -> None:
        sample = devices.joined([sample] * math.ceil(self.samples / CHAINS))
        fit = np.zeros((session.operator._weights.shape[-1], sample.code.shape[-1]))
        marching.sweep(cast(MarchingProblem, session.problem), session.operator, sample, fit, counts=_counts(session))

    def _run(self, session: Session) -> None:
        if not isinstance(session.problem, MarchingProblem):
            raise InputError("Sweeps need a MarchingProblem. Train this problem with descent phases.")
        if self._is_needless(session):
            return None
        features, secant, climbs, burn_in = self.features, False, 0, self.burn_in * (not _inherits_chains(session))
        while True:
            session.chains.run(session.operator, burn_in)
            batches = session.chains.draw(session.operator, self.samples)
            sample = observe(session.problem, session.operator, batches)
            while cause := self._fit(session, batches, sample, features, secant):
                plan = None if climbs else self._fallback(features, secant, first=math.isinf(session.residual))
                if plan is None and math.isinf(session.residual):
                    raise DivergenceError(f"{cause}, even with secant steps and few features")
                if plan is None:
                    return session.note(f"{self.name}: {cause}; keeping the best operator so far")
                features, secant = plan
                session.note(f"{self.name}: {cause}; trying at most {features} features{' with secant steps' * secant}")
            if (features == self.features and not secant) or climbs == _CLIMBS:
                return None
            # A fit often fails because a poor operator simulated its samples. There is a better one now.
            features = features if secant else min(2 * features, self.features)
            secant, climbs, burn_in = False, climbs + 1, BURN_IN
            session.note(f"{self.name}: simulating again, to try {features} features")

    def _refitted(
        self, problem: MarchingProblem, operator: Operator, batches: list[States]
    ) -> tuple[np.ndarray, float]:
        """New weights for an operator's own terms, and the drift's last gap. Unstable terms keep theirs."""
        sample, polynomial = observe(problem, operator, batches), operator._polynomial
        codes, drift, gaps = np.asarray(sample.code), np.asarray(sample.drift), []
        inputs, factors = whiten_on_host(operator._whitening, codes), np.asarray(polynomial.factors)
        terms = factors[np.asarray(polynomial.scale) > 0]
        stable = self._stable(problem, operator._whitening, sample, terms, secant=False)
        fit = marching.projector(
            polynomial.on_host(inputs) * (factors[:, None] == stable).all(2).any(1)[:, None], self.ridge
        )

        def respond(supposed: np.ndarray, _: object) -> tuple[np.ndarray, float, None]:
            nonlocal operator, sample
            held = dataclasses.replace(sample, drift=supposed.reshape(drift.shape))
            weights, _ = marching.sweep(problem, operator, held, fit)
            operator = dataclasses.replace(operator, _weights=weights)
            sample = observe(problem, operator, batches)
            gap = np.asarray(sample.drift) - supposed.reshape(drift.shape)
            gaps.append(_size(gap, codes, problem))
            return gap.ravel(), float(not (gaps[-1] < self.tolerance or self._has_ended(gaps))), None

        fixed_point(
            respond, drift.ravel(), tolerance=0.0, most_steps=self.most_sweeps, memory=_MEMORY, damping=_DAMPING
        )
        return np.asarray(operator._weights), gaps[-1]

    def _stable(
        self, problem: MarchingProblem, whitening: Whitening, sample: Sample, terms: np.ndarray, *, secant: bool
    ) -> np.ndarray:
        inputs = whiten_on_host(whitening, np.asarray(sample.code))
        moves = whiten_on_host(whitening, np.asarray(sample.code) + np.asarray(sample.drift, float)) - inputs
        steps = {"stages": problem.reference.level.shape[1], "secant": secant, "exact": problem._takes_exact_steps()}
        if sample.landing is not None:
            steps["jumps"] = problem._jumps(), whiten_on_host(whitening, sample.landing)
        return stable_terms(terms, inputs, moves, np.asarray(problem.shock_transition, float), self.ridge, **steps)

    def _is_needless(self, session: Session) -> bool:
        """A rough fit serves to simulate the samples of a finer one, and a good warm start does that as well."""
        later = any(isinstance(phase, SweepPhase) for phase in session.phases[session.finished + 1 :])
        return later and session.residual < NEARBY and self._has_richer(session)

    def _has_richer(self, session: Session) -> bool:
        return bool(np.count_nonzero(session.operator._polynomial.scale) > self.features)

    def _fallback(self, features: int, secant: bool, *, first: bool) -> tuple[int, bool] | None:
        """Secant steps are stable but solve a slightly different equation, so they come last."""
        if features > _FEWEST:
            return _FEWEST if first else max(features // 2, _FEWEST), secant
        return None if secant else (min(self.features, 4 * _FEWEST), True)

    def _fit(self, session: Session, batches: list[States], sample: Sample, features: int, secant: bool) -> str | None:
        """Returns the cause, if it fails."""
        # A fit is not expected to beat a richer one, which a warm start may bring.
        before = np.inf if self._has_richer(session) else session.residual
        try:
            operator, sweeps, gap = self._settle(session, batches, sample, features, secant)
            used = int(np.count_nonzero(operator._polynomial.scale))
            details = {"samples": sample.code.shape[-1], "features": used, "drift_gap": gap}
            residual, _ = session.submit(self.name, operator, sweeps, **details)
        except DivergenceError as error:
            return str(error)
        worse = not residual < before + min(before, _SCATTER) + 1e-5
        return "the fit is worse on held-out states than the one before" if worse else None

    def _settle(
        self, session: Session, batches: list[States], sample: Sample, features: int, secant: bool
    ) -> tuple[Operator, int, float]:
        problem, operator = cast(MarchingProblem, session.problem), session.operator
        codes, drift = np.asarray(sample.code), np.asarray(sample.drift)
        whitening = Whitening.fit(codes, leading=problem._leading_entries(), logarithmic=problem._varies_widely())
        inputs = whiten_on_host(whitening, codes)
        first = sample
        terms = self._stable(problem, whitening, first, candidate_terms(len(inputs), features), secant=secant)
        gaps: list[float] = []

        def respond(supposed: np.ndarray, _: object) -> tuple[np.ndarray, float, None]:
            """Sweep with this drift. The gap is to the drift that the new policy implies, and its size 0 at the end."""
            nonlocal operator, sample, terms
            sample = dataclasses.replace(sample, drift=supposed.reshape(drift.shape))
            polynomial = Polynomial.fit(terms, operator._weights.shape[-1], inputs)
            operator = Operator(
                operator.reference, operator.head, *devices.copied((whitening, polynomial)), operator._weights
            )
            fit = marching.projector(polynomial.on_host(inputs), self.ridge)
            weights, values = marching.sweep(problem, operator, sample, fit, secant=secant, counts=_counts(session))
            operator = dataclasses.replace(operator, _weights=weights)
            sample = observe(problem, operator, batches)  # the context, too, may depend on the policy
            gap = np.asarray(sample.drift) - supposed.reshape(drift.shape)
            gaps.append(_size(gap, codes, problem))
            session.progress(f"{self.name}: sweep {len(gaps)}, {len(terms)} features, drift gap {gaps[-1]:.1e}")
            if self._has_ended(gaps):
                return gap.ravel(), 0.0, None
            if len(gaps) <= _SELECTIONS:
                judged = first if sample.landing is None else sample  # the recovery from a jump follows the policy
                terms = select_terms(inputs, values, features, self.ridge)
                terms = self._stable(problem, whitening, judged, terms, secant=secant)
            return gap.ravel(), 1.0, None

        def stalls(*_: object) -> bool:
            """A new choice of terms changes the map, and what was remembered of the old one can mislead."""
            return len(gaps) > 1 and 0.7 * gaps[-2] < gaps[-1] < 1e-4

        settings = {"most_steps": self.most_sweeps, "memory": _MEMORY, "damping": _DAMPING}
        fixed_point(respond, drift.ravel(), tolerance=0.0, misleads=stalls, **settings)
        return operator, len(gaps), gaps[-1]

    def _has_ended(self, gaps: list[float]) -> bool:
        if gaps[-1] > _BLOW_UP * max(min(gaps), 1e-4):
            raise DivergenceError("the drift moves further with each sweep")
        ended = len(gaps) >= self.most_sweeps or (len(gaps) > 1 and _settled(gaps, self.tolerance))
        if ended and len(gaps) > _SELECTIONS and gaps[-1] > max(self.tolerance, _UNSETTLED):
            raise DivergenceError("the drift does not settle")
        return ended


def _inherits_chains(session: Session) -> bool:
    """From a nearby solution. They have had their burn-in."""
    return session.residual < NEARBY and session.history[-1]["phase"] == "initial" and session.chains.years > BURN_IN


def _counts(session: Session) -> list[int]:
    return [CHAINS * math.ceil(each.samples / CHAINS) for each in session.phases if isinstance(each, SweepPhase)]


def _size(gap: np.ndarray, codes: np.ndarray, problem: MarchingProblem) -> float:
    """Of a gap in the drift: that of the code's first entry, relatively and per year."""
    return float(np.sqrt(np.mean(gap[:, 0] ** 2)) / (np.abs(codes[0]).mean() * float(np.asarray(problem.step))))


def _settled(gaps: list[float], tolerance: float) -> bool:
    """Below the tolerance, or at the floor that rounding and the kinks of the policy set."""
    return gaps[-1] < tolerance or (len(gaps) > 5 and min(gaps[-3:]) > 0.7 * min(gaps[:-3]))
