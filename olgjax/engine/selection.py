"""Choosing the polynomial's terms from the data: forward selection, stopped by held-out chains."""

import numpy as np

from olgjax.engine.features import candidate_terms, monomials, term_scales

_CANDIDATES_PER_TERM = 8
_SKETCH = 64  # random mixtures of the targets, which keep their sums of squares
_HELD_OUT = 8  # one chain in this many


def select_terms(inputs: np.ndarray, targets: np.ndarray, most: int, ridge: float) -> np.ndarray:
    """At most `most` monomials of the inputs [input, sample] that best explain the targets [target, sample].

    Terms enter one at a time, each the one that explains most of what is left (a pivoted Cholesky factorisation of
    their Gram matrix). The list ends where the error on held-out chains is about to stop falling.
    """
    candidates = candidate_terms(len(inputs), _CANDIDATES_PER_TERM * most + 200)
    features = monomials(inputs, candidates, np) * term_scales(candidates)[:, None]
    sketch = np.random.default_rng(0).standard_normal((_SKETCH, len(targets)), np.float32) @ targets
    held = np.arange(inputs.shape[1]) % _HELD_OUT == _HELD_OUT // 2
    fitting, checking, count = features[:, ~held], features[:, held], np.sum(~held)

    left = sketch[:, held].astype(float)
    covariance = fitting @ sketch[:, ~held].T / count
    variance = np.mean(fitting**2, axis=1) + ridge
    factor, orthogonal = np.zeros((most, len(candidates))), np.zeros((most, held.sum()))
    chosen, errors = [], []
    for k in range(min(most, len(candidates))):
        gain = np.sum(covariance**2, axis=1) / np.maximum(variance, ridge)
        gain[chosen] = -1.0
        pick = int(gain.argmax()) if k else 0  # the constant is first
        length = np.sqrt(max(variance[pick], ridge))
        factor[k] = (fitting @ fitting[pick] / count - factor[:k, pick] @ factor[:k]) / length
        orthogonal[k] = (checking[pick] - factor[:k, pick] @ orthogonal[:k]) / length
        coefficients = covariance[pick] / length
        left -= np.outer(coefficients, orthogonal[k])
        covariance -= np.outer(factor[k], coefficients)
        variance -= factor[k] ** 2
        chosen.append(pick)
        errors.append(np.mean(np.linalg.norm(left, axis=0)))
    return candidates[chosen[: 1 + int(np.argmin(errors))]]
