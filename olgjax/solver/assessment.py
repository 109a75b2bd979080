"""Judging an operator by its residual and its goods market, on simulated distributions."""

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from olgjax.engine import Operator, devices
from olgjax.engine.sampling import CHAINS, SPACING, Chains, DivergenceError, Origins, observe_batch, repeated
from olgjax.engine.scoring import score_sample
from olgjax.numerics.percentiles import Tail
from olgjax.numerics.precision import on_device, on_host
from olgjax.olg.state import DEBT, State
from olgjax.solver.dated_equation import equation_on
from olgjax.solver.histories import run_histories
from olgjax.solver.master import MasterEquation
from olgjax.solver.policy import Policy
from olgjax.solver.timeline import Timeline

BURN_IN = 60.0  # years
BRANCH = 12.0  # years of new shocks, for chains that branch from others
_SPACING = 8.0  # years between the samples of a chain that starts afresh
_FEWEST = 256  # samples, before a check may stop early


@dataclasses.dataclass(frozen=True)
class Assessment:
    """The absolute residual, in utility per year, over every grid point and shock state."""

    mean: float
    p999: float
    max: float
    weighted_mean: float  # by population, and by the shock states' stationary law
    relative_mean: float  # the same, of the residual over c·u′(c)
    by_age_and_wealth: np.ndarray
    capital: dict[str, float]  # over the simulated years
    mass_at_top: float  # the share of households at the top of the wealth grid
    goods_market_gap: float = math.nan  # its mean, over output; runs of format 1 lack these two
    lost_at_top: float = math.nan
    after_jumps: float = math.nan  # the relative residual just after one
    bond_market_gap: float = 0.0  # its largest, over all wealth
    origins: Origins | None = None  # where its chains ended

    @property
    def relative(self) -> float:
        """The residual by which it is judged."""
        return self.after_jumps if self.after_jumps > self.relative_mean else self.relative_mean

    def residual(self) -> dict[str, float]:
        return {"mean": self.mean, "p999": self.p999, "max": self.max, "weighted_mean": self.weighted_mean}


class Measures(NamedTuple):
    """Of one batch of distributions, as (shock state, sample). The first two are means over households."""

    residual: np.ndarray
    relative_residual: np.ndarray
    goods_market_gap: np.ndarray
    lost_at_top: np.ndarray
    bond_market_gap: np.ndarray
    on_grid: np.ndarray  # the residual's plain mean


def measure(problem: MasterEquation, operator: Operator, states: State) -> tuple[Array, Measures]:
    """The absolute residual at every point, and its summaries."""
    sample = observe_batch(problem, operator, states)
    context, model, scores = sample.context, on_host(problem.model), score_sample(problem, operator, states, sample)
    sums, drift, output, available, bonds = devices.gathered(
        (scores.sums, sample.drift, context.output, context.available, context.bond_market_gap)
    )
    plain, _, residual, relative, consumption, past_top = sums.astype(float)
    gap, households = (available - consumption - drift[:, 0] / model.step) / output, model.population.mass.sum()
    markets = gap, past_top / output, np.zeros_like(gap) if bonds is None else np.abs(bonds)
    return scores.size, Measures(
        residual / households, relative / households, *markets, plain / math.prod(operator.shape[1:])
    )


def fresh_states(
    problem: MasterEquation, operator: Operator, generator: np.random.Generator, count: int
) -> tuple[list[State], np.ndarray]:
    """Batches of distributions from new chains after a burn-in, and capital along the way as (step, chain)."""
    chains = Chains.start(problem, generator)
    chains.run(operator, BURN_IN - _SPACING)
    batches, capital = [], []
    for _ in range(math.ceil(count / CHAINS)):
        capital.append(chains.run(operator, _SPACING))
        batches.append(chains.states)
    return batches, np.concatenate(capital)


def residual_after_jumps(
    problem: MasterEquation, operator: Operator, states: State, generator: np.random.Generator
) -> float:
    """The relative one, over households, where each of a batch of distributions lands. It is NaN without jumps."""
    if problem.jumps is None:
        return math.nan
    landed, shocks = dataclasses.replace(Chains.start(problem, generator), states=states).branched(operator, 1.0)
    found = measure(problem, operator, landed)[1].relative_residual[shocks, np.arange(CHAINS)]
    return float(np.nan_to_num(found.mean(), nan=np.inf))


def dates_to_check(policy: Policy) -> list[int]:
    """In calendar time: time 0, the last knot, and the date before each knot, where the error is largest."""
    assert policy.timeline is not None
    knots = np.asarray(policy.timeline.knots)
    return sorted({0, int(knots[-1]), *(knots[1:] - 1).tolist()})


def fresh_states_by_date(policy: Policy, dates: list[int], generator: np.random.Generator) -> Iterator[State]:
    """A batch at each, from new histories that start at time 0."""
    shocks, state, everywhere = on_host(policy.model.shocks), repeated(policy.steady, CHAINS), devices.copied(policy)
    shares = shocks.shares.astype(float)
    before = generator.choice(len(shares), CHAINS, p=shares / shares.sum())
    paths = shocks.draw(generator, before, dates[-1])
    for first, end in itertools.pairwise([0, *dates]):
        state = run_histories(everywhere, state, paths[first:end])[0] if first < end else state
        yield devices.split(on_device(state))


def residual_by_date(policy: Policy, dates: list[int], measures: list[Measures]) -> dict[float, float]:
    """The relative one, by the years since time 0."""
    shares, step = np.asarray(policy.model.shocks.shares), float(policy.model.step)
    means = (float(shares @ each.relative_residual.mean(axis=-1)) for each in measures)
    return {round(date * step, 4): mean for date, mean in zip(dates, means, strict=True)}


def assess(
    problem: MasterEquation,
    operator: Operator,
    generator: np.random.Generator,
    most: int,
    tolerance: float,
    origins: Origins | None = None,
) -> Assessment:
    """On chains that branch from `origins`, or start afresh. It may be settled before `most` samples."""
    problem, operator = devices.copied((problem, operator))
    # Debt may run away slowly, so it is watched for a whole burn-in.
    chains = Chains.start(problem, generator).from_origins(None if problem.starts.stocks else origins)
    count, capital = math.ceil(most / CHAINS), []

    def batches() -> Iterator[State]:
        chains.run(operator, BURN_IN - BRANCH - chains.years)
        for years in [BRANCH] + [SPACING] * (count - 1):
            capital.append(chains.run(operator, years))
            yield chains.states

    try:
        settled = functools.partial(_is_settled, np.asarray(problem.model.shocks.shares, float), tolerance)
        found, _ = assess_at(problem, operator, batches(), np.zeros(1), count=count, is_enough=settled)
    except DivergenceError:
        nowhere, nan = np.full(operator.shape[2:0:-1], np.nan), math.nan
        return Assessment(nan, nan, nan, nan, nan, nowhere, _statistics(np.full(1, nan)), nan)
    after_jumps = residual_after_jumps(problem, operator, chains.states, generator)
    seen = _statistics(np.concatenate(capital))
    return dataclasses.replace(found, capital=seen, after_jumps=after_jumps, origins=chains.origins())


def _is_settled(shares: np.ndarray, tolerance: float, by_batch: list[Measures]) -> bool:
    """Whether more samples would change neither the status nor the mean residual's first two digits."""
    by_chain = Measures(*np.mean(by_batch, axis=0))
    (mean, error), (relative, relative_error) = (
        (each.mean(), each.std(ddof=1) / math.sqrt(CHAINS))
        for each in (by_chain.on_grid.mean(axis=0), shares @ by_chain.relative_residual)
    )
    if len(by_batch) * CHAINS < _FEWEST or not 0 < mean < math.inf:
        return False
    return error < 10.0 ** math.floor(math.log10(mean) - 1) / 2 and abs(relative - tolerance) > 3 * relative_error


def _statistics(capital: np.ndarray) -> dict[str, float]:
    return {name: float(getattr(capital.astype(float), name)()) for name in ("mean", "std", "min", "max")}


def runaway_debts(problem: MasterEquation, operator: Operator, generator: np.random.Generator) -> int:
    """How many fresh chains end with a debt that is further from the steady one than half of capital."""
    steady = on_host(problem.start())
    if DEBT not in steady.stocks:
        return 0
    chains = Chains.start(devices.copied(problem), generator)
    with contextlib.suppress(DivergenceError):
        chains.run(devices.copied(operator), 2 * BURN_IN)
    moved = np.abs(devices.gathered(chains.states.stocks[DEBT]) - steady.stocks[DEBT])
    return int(np.sum(~(moved < np.asarray(problem.model.capital(steady)) / 2)))


def assess_at(
    problem: MasterEquation,
    operator: Operator,
    batches: Any,
    capital: np.ndarray,
    *,
    timeline: Timeline | None = None,
    count: int | None = None,
    is_enough: Callable[[list[Measures]], bool] = lambda _: False,
) -> tuple[Assessment, list[Measures]]:
    """With each batch's own measures. The problem and operator are copied to every device, and the batches split.

    With a `timeline` they are the long run's, and each batch is judged at its own date. An iterator needs its `count`.
    """
    tail = Tail((count or len(batches)) * devices.count())
    sums, weighted, by_batch, long_run = 0.0, [], [], (problem, operator)
    for batch in batches:
        if timeline is not None:
            problem, operator = equation_on(long_run, timeline, int(devices.gathered(batch.date)[0]))
        size, measures = measure(problem, operator, batch)
        by_batch.append(measures)
        for piece in devices.pieces(size):
            tail.add(piece)
            by_point = piece.reshape(-1, piece.shape[-1]) @ np.ones(piece.shape[-1], piece.dtype)
            sums += by_point.reshape(piece.shape[:-1]).mean(axis=(0, 3), dtype=float).T
        means = np.mean(measures, axis=-1) @ np.asarray(problem.model.shocks.shares, float)
        weighted.append([*means, problem.model.distribution.share_at_top(devices.gathered(batch.cohorts))])
        if is_enough(by_batch):
            break
    weighted_mean, relative_mean, goods_market_gap, lost_at_top, *_, mass_at_top = np.mean(weighted, axis=0).tolist()
    by_age_and_wealth = np.asarray(sums) / (len(by_batch) * CHAINS)
    found = Assessment(
        mean=float(by_age_and_wealth.mean()),
        p999=tail.p999,
        max=tail.max,
        weighted_mean=weighted_mean,
        relative_mean=relative_mean,
        by_age_and_wealth=by_age_and_wealth,
        capital=_statistics(capital),
        mass_at_top=mass_at_top,
        goods_market_gap=goods_market_gap,
        lost_at_top=lost_at_top,
        bond_market_gap=float(np.max([each.bond_market_gap.max() for each in by_batch])),
    )
    return found, by_batch
