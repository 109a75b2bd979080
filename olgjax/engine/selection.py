"""Choosing the polynomial's terms from the data: those that explain most, and that keep sweeps stable."""

import numpy as np

from olgjax.engine.features import candidate_terms, monomials, term_scales
from olgjax.numerics.markov import Jumps

_CANDIDATES_PER_TERM = 8
_SKETCH = 64  # random mixtures of the targets, which keep their sums of squares
_MOST_GROWTH = 0.03  # of an error from one stage to the next. Over a whole sweep it may grow e-fold at most.
_MARGIN = 1.6  # on the drift, where there are jumps. Without it, sweeps overshoot at the few samples after several.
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


def stable_terms(
    terms: np.ndarray,
    inputs: np.ndarray,
    moves: np.ndarray,
    transition: np.ndarray,
    ridge: float,
    *,
    stages: int,
    secant: bool,
    exact: bool = False,
    jumps: tuple[Jumps, np.ndarray] | None = None,
) -> np.ndarray:
    """The terms without those whose weights a sweep would amplify from stage to stage.

    The distribution term is an explicit step, so when steps are long it overshoots along fast-moving inputs. Its
    effect on the weights is a small matrix. While that has eigenvalues outside the unit circle, the terms that take
    most part in them are dropped. `moves` is the inputs' drift, [shock, input, sample]. `jumps` come with
    the inputs at their landings.
    """
    scales, fraction = term_scales(terms)[:, None], 1.0 if secant or exact else 1e-5
    features = monomials(inputs, terms, np) * scales
    moves = moves if jumps is None or exact else _MARGIN * moves
    changes = (monomials(inputs + fraction * moves, terms, np) * scales - features) / fraction
    gram, cross = features @ features.T / inputs.shape[1], features @ changes.swapaxes(1, 2) / inputs.shape[1]
    kept, limit = np.arange(len(terms)), 1 + min(_MOST_GROWTH, 1 / stages)
    stays, landed = transition, []
    if jumps is not None:
        chances, states = np.asarray(jumps[0].chances, float), np.eye(len(transition))
        stays = transition * (1 - chances.sum(axis=0))[:, None]
        crosses = features @ (monomials(jumps[1], terms, np) * scales).swapaxes(-1, -2) / inputs.shape[1]
        for (jump, state), to_state in np.ndenumerate(np.asarray(jumps[0].to_states)):
            landed.append((chances[jump, state] * np.outer(states[state], states[to_state]), crosses[jump, state]))
    while True:
        block = np.ix_(kept, kept)
        inverse = np.linalg.inv(gram[block] + ridge * np.eye(len(kept)))
        # The change acts on the weights of the shock states that follow, or on the current state's own.
        follows = transition if exact else np.eye(len(transition))
        changes = [np.kron(row, inverse @ each[block]) for row, each in zip(follows, cross, strict=True)]
        step = np.kron(stays, inverse @ gram[block]) + np.vstack(changes)
        step += sum(np.kron(move, inverse @ each[block]) for move, each in landed)
        if len(kept) == 1 or np.abs(np.linalg.eigvals(step)).max() <= limit:
            return terms[kept]
        values, vectors = np.linalg.eig(step)
        unstable = np.abs(values) > limit
        part = np.abs(vectors * np.linalg.pinv(vectors).T)[:, unstable].sum(axis=1).reshape(-1, len(kept)).sum(axis=0)
        worst = 1 + np.argsort(-part[1:])[: 1 + unstable.sum() // (2 * len(transition))]
        kept = np.delete(kept, worst)
