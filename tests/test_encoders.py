"""The encoders, against least squares in NumPy, closed forms and finite differences."""

import csv
import runpy
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pytest

import olgjax
from olgjax.numerics.precision import on_device, precision
from olgjax.olg.encoders.moments import Moments
from olgjax.olg.encoders.slices import Slices
from olgjax.olg.encoders.spline import Spline
from olgjax.olg.model import discretise
from olgjax.olg.parameters import without_labels


def distribution_of(model, grid="small", **changes):
    economy = without_labels(olgjax.economy(model, grid=grid, **changes))
    return eqx.filter_jit(discretise)(on_device(economy)).distribution


def many_incomes(count):
    rates = (np.ones((count, count)) - count * np.eye(count)) / 10
    income = {"levels": np.linspace(0.5, 1.5, count).tolist(), "switching_rates": rates.tolist()}
    return olgjax.economy("agg_idio", grid="small", income=income)


@eqx.filter_jit
def _round_trip(encoder, distribution, states):
    code = encoder.encode(distribution, states)
    decoded = encoder.decode(distribution, code)
    return encoder.cells(distribution), code, decoded, encoder.encode(distribution, decoded)


def round_trip(encoder, distribution, states):
    """The knots' cells, the code, the decoded states and their code."""
    return [np.asarray(part) for part in _round_trip(encoder, distribution, on_device(states))]


def hump(ages):
    """Wealth by age with kinks where saving starts and at retirement."""
    return np.interp(ages, [20, 33, 63.75, 95], [0, 0, 1, 0.1]) ** 1.2 * 15


def bells(distribution, near=0.2):
    """A mass at zero, and a normal density in √wealth that drifts up with age: a member of the slices' family."""
    nodes, shares = np.asarray(distribution.nodes, float), np.asarray(distribution.workforce.shares)
    centres = np.linspace(1.5, 3.5, len(distribution.population.ages))[:, None] + np.linspace(0, 1, len(shares))
    bell = np.exp(-0.5 * ((np.sqrt(nodes)[:, None, None] - centres) / 0.6) ** 2) * (nodes > 0.05)[:, None, None]
    states = (1 - near) * bell / bell.sum(axis=0)
    states[0] = near
    return (states * shares)[..., None]


def distances(distribution, first, second):
    """Wasserstein distances by age, summed over income states."""
    return np.tensordot(np.diff(distribution.nodes), np.abs(np.cumsum(first - second, 0))[:-1], 1).sum(axis=1)


@pytest.fixture(scope="module")
def curve():
    return distribution_of("agg", "agg")


@pytest.fixture(scope="module")
def density():
    return distribution_of("agg_idio")


def test_spline_is_the_weighted_least_squares_fit(curve):
    ages, mass = np.asarray(curve.population.ages, float), np.asarray(curve.population.mass, float)
    wealth = hump(ages)
    cells, code, decoded, _ = round_trip(Spline(), curve, wealth[None, :, None, None])
    hats = np.stack([np.interp(ages, ages[cells], unit) for unit in np.eye(26)], axis=1)
    values = np.linalg.lstsq(hats * np.sqrt(mass)[:, None], wealth * np.sqrt(mass))[0]
    np.testing.assert_allclose(code[:, 0], [mass @ wealth, *values], atol=2e-5)
    assert mass @ hats @ code[1:, 0] == pytest.approx(mass @ wealth, rel=1e-5)
    assert values.min() < -1e-3  # the dip at the kink, which decoding cuts off
    np.testing.assert_allclose(decoded.ravel(), np.maximum(hats @ values, 0), atol=2e-5)


def test_knots_are_denser_at_the_borrowing_limit_and_one_is_at_retirement(curve):
    knots = np.asarray(curve.population.ages)[np.asarray(Spline().cells(curve))]
    gaps, starts = np.diff(knots), knots[:-1]
    assert max(gaps[(starts > 29) & (starts < 37)].max(), gaps[-1]) < gaps[(starts > 40) & (starts < 60)].min()
    assert 64.75 in knots


@pytest.mark.parametrize(("steps", "first", "last"), [(15, 20, 95), (47, 25, 80)])
def test_knots_are_distinct_and_span_any_life(steps, first, last):
    grid, demography = {"age_steps": steps}, {"first_age": first, "last_age": last}
    distribution = distribution_of("agg", grid, demography=demography)
    line = np.linspace(0, 9, steps)[None, :, None, None]
    cells, _, decoded, _ = round_trip(Spline(), distribution, line)
    assert (len(cells), cells[0], cells[-1]) == (min(26, steps), 0, steps - 1)
    assert np.diff(cells).min() > 0
    np.testing.assert_allclose(decoded, line, atol=1e-4)


def test_slices_recover_their_own_family_and_move_it_between_slices(density):
    states = bells(density)
    cells, code, decoded, _ = round_trip(Slices(), density, states)
    assert len(code) <= 200
    np.testing.assert_allclose(decoded[:, cells], states[:, cells], atol=1e-3)
    assert distances(density, decoded, states).max() < 0.03
    # Mean wealth is quadratic in age here, so between slices it must curve too.
    assert np.abs(np.tensordot(density.nodes, decoded - states, 1)).max() < 5e-4


def test_slices_interpolate_by_displacement_and_not_by_mixing(density):
    nodes, ages = np.asarray(density.nodes, float), np.arange(30)
    cells = np.asarray(Slices().cells(density))
    states = np.zeros((40, 30, 2, 1))
    states[8 + ages, ages, :, 0] = density.workforce.shares
    _, _, decoded, _ = round_trip(Slices(), density, states)
    # Each cohort sits at one node. A mixture would leave the cohorts between slices at the slices' two nodes.
    between = np.setdiff1d(ages, cells)
    assert decoded[8 + between, between].sum(axis=1).min() > 0.75
    np.testing.assert_allclose(np.tensordot(nodes, decoded, 1).sum(axis=1).ravel(), nodes[8 + ages], rtol=0.01)


def test_slices_keep_mass_sign_and_code_of_a_solved_economy(density):
    states = np.asarray(olgjax.steady_state(olgjax.economy("agg_idio", grid="small"))._states)
    _, code, decoded, again = round_trip(Slices(), density, states)
    assert decoded.min() >= 0
    np.testing.assert_allclose(decoded.sum(axis=0), states.sum(axis=0), atol=1e-5)
    np.testing.assert_allclose(again, code, atol=3e-3)
    assert again[0] == pytest.approx(code[0], rel=1e-5)
    assert np.average(distances(density, decoded, states)[:, 0], weights=density.population.mass) < 0.08


@pytest.mark.parametrize("kind", ["at zero", "at the top", "at both ends", "ragged"])
def test_slices_decode_awkward_distributions_to_distributions(density, kind):
    states = np.random.default_rng(0).random((40, 30, 2, 1)) ** 20 * (kind == "ragged")
    states[0] += kind in ("at zero", "at both ends")
    states[-1] += kind in ("at the top", "at both ends")
    states *= np.asarray(density.workforce.shares)[:, None] / states.sum(axis=0)
    _, code, decoded, again = round_trip(Slices(), density, states)
    assert decoded.min() >= 0
    np.testing.assert_allclose(decoded.sum(axis=(0, 2)), 1, atol=1e-5)
    # Capital is met only roughly when wealth jumps from age to age, because rescaled paths stop at the grid's top.
    assert again[0] == pytest.approx(code[0], rel=0.05 if kind == "ragged" else 0.01, abs=1e-4)


@pytest.mark.parametrize(("encoder", "model"), [(Spline(), "agg"), (Slices(), "agg_idio")])
@pytest.mark.slow
def test_round_trip_has_the_derivative_that_differences_give(encoder, model):
    with precision("float64"):
        distribution = distribution_of(model)
        if model == "agg":
            states = 1 + hump(np.asarray(distribution.population.ages))[None, :, None, None]
            direction = np.sin(states)
        else:
            states = bells(distribution)
            direction = states[:, ::-1] - states + bells(distribution, near=0.3) - states
        weights = np.random.default_rng(0).normal(size=states.shape)

        @jax.jit
        @jax.value_and_grad
        def score(size):
            return (
                weights * encoder.decode(distribution, encoder.encode(distribution, states + size * direction))
            ).sum()

        (below, _), (_, slope), (above, _) = (score(0.01 + change) for change in (-1e-6, 0.0, 1e-6))
        assert float(slope) == pytest.approx(float(above - below) / 2e-6, rel=1e-3)


def test_moments_are_capital_and_averages(density):
    states = bells(density)
    states = np.broadcast_to(states[:, :1], states.shape)
    wealth = np.asarray(density.nodes) @ states[:, 0].sum(axis=(1, 2))
    code = np.asarray(eqx.filter_jit(Moments().encode)(density, on_device(states)))[:, 0]
    np.testing.assert_allclose(code[:27], [wealth * np.sum(density.population.mass), *[wealth] * 26], rtol=1e-5)


@pytest.mark.parametrize("incomes", [3, 9])
def test_slices_keep_to_200_numbers(incomes):
    economy = many_incomes(incomes)
    Slices().check(economy)

    def code(economy):
        return Slices().encode(discretise(economy).distribution, jax.numpy.ones((40, 30, incomes, 1)))

    assert 200 - 7 * incomes < len(eqx.filter_eval_shape(code, on_device(without_labels(economy)))) <= 200


@pytest.mark.parametrize(
    ("model", "encoder", "message"),
    [
        ("agg_idio", "spline", "2 income states"),
        ("agg", "slices", "one income state"),
        ("agg_idio", {"name": "slices", "ages": 15}, "need 211"),
        ("agg_idio", {"name": "slices", "near_zero": 60}, "near_zero"),
        ("agg_idio", {"name": "slices", "degree": 1}, "degree"),
        ("agg", {"name": "spline", "knots": 1}, "knots"),
    ],
)
def test_unsuitable_encoders_are_refused(model, encoder, message):
    with pytest.raises(olgjax.InputError, match=message):
        olgjax.solve(olgjax.economy(model, grid="small"), encoder=encoder)


def test_too_many_income_states_are_refused_with_a_way_out():
    with pytest.raises(olgjax.InputError, match=r"Lower encoder\.degree"):
        Slices().check(many_incomes(10))
    Slices(degree=4).check(many_incomes(10))


def test_experiment_trains_with_the_spline_and_beats_the_paper(tmp_path):
    main = runpy.run_path(str(Path(__file__).parents[1] / "experiments" / "encoders.py"))["main"]
    main(["--encoders", "spline", "--grid", "small", "--samples", "64", "--out", str(tmp_path)])
    (row,) = csv.DictReader((tmp_path / "encoders.csv").read_text().splitlines())
    assert max(float(row["full_mean"]), float(row["decoded_mean"])) < 8e-4
    assert 0 < float(row["wasserstein_mean"]) < 0.02
    assert olgjax.load(tmp_path / "agg_spline").method["encoder"] == {"name": "spline", "knots": 26}
