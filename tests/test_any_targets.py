"""Calibration of any keys to any results."""

import pytest

import olgjax

TRUTH = {
    "preferences.discount_rate": 0.06,
    "preferences.bequest_strength": 9.0,
    "pension.contribution_rate": 0.15,
    "income.ar1.variance": 0.02,  # the Gini peaks near 0.045, so higher ones come in pairs
}


def economy(discount_rate, bequest_strength, contribution_rate, variance):
    return olgjax.economy(
        "agg_idio",
        grid="small",
        preferences={"discount_rate": discount_rate, "bequest_strength": bequest_strength},
        pension={"contribution_rate": contribution_rate},
        income={"ar1": {"persistence": 0.95, "variance": variance, "states": 2}},
    )


def test_four_parameters_are_recovered_from_their_results():
    results = olgjax.steady_state(economy(*TRUTH.values())).summary()
    targets = {name: results[name] for name in ("interest_rate", "transfer_wealth_share", "replacement_rate", "gini")}
    found = olgjax.calibrate(economy(0.045, 14, 0.1, 0.01), targets=targets, free=list(TRUTH))
    assert found.free == pytest.approx(TRUTH, rel=0.02)


def test_targets_that_say_the_same_do_not_identify_two_keys():
    start = economy(*TRUTH.values())
    results = olgjax.steady_state(start).summary()
    targets = {name: results[name] for name in ("interest_rate", "capital_output_ratio")}
    with pytest.raises(olgjax.ConvergenceError, match=r"not identified.*discount_rate and preferences.bequest_str"):
        olgjax.calibrate(start, targets=targets, free=["discount_rate", "bequest_strength"])


@pytest.mark.parametrize(
    ("targets", "free", "message"),
    [
        ({"gini": 0.6}, ["discount_rate", "bequest_strength"], "cannot identify 2 keys"),
        ({"ginny": 0.6}, ["discount_rate"], "Did you mean gini"),
        ({"gini": 60}, ["discount_rate"], "Write 30% as 0.3"),
        ({"gini": 0.6}, None, "Name the keys"),
        ({"gini": 0.6}, ["income.levels"], "Free its entries"),
        ({"equity_premium": 0.04}, None, "needs jumps"),
    ],
)
def test_bad_targets_and_keys_are_refused(targets, free, message):
    with pytest.raises(olgjax.InputError, match=message):
        olgjax.calibrate(olgjax.economy("agg_idio", grid="small"), targets=targets, free=free)


@pytest.mark.slow
def test_risk_aversion_is_recovered_from_the_equity_premium():
    truth = olgjax.economy("crashes", grid="small", preferences={"risk_aversion": 8})
    premium = olgjax.moments(olgjax.solve(truth, accuracy="draft", seed=1), seed=1)["mean"].to_series()[
        "equity_premium"
    ]
    found = olgjax.calibrate(truth.replace(preferences={"risk_aversion": 6}), targets={"equity_premium": premium})
    assert found.free == pytest.approx({"preferences.risk_aversion": 8}, rel=0.05)
