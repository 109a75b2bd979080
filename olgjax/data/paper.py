"""Figures that Achdou, Brumm and Frank report in "Mastering Stochastic OLG Models in Continuous Time"."""

RESIDUALS = {"agg": {"mean": 8e-4, "p999": 4.5e-3}, "agg_idio": {"mean": 5e-4, "p999": 6.8e-3}}
HOURS_ON_AN_H200 = {"agg": 8, "agg_idio": 22}
TARGETS = {"interest_rate": 0.03, "transfer_wealth_share": 0.6, "small_bequest_share": 0.3}
# Under 40, 40 to 54, 55 to 69, and 70 and over. The data are the Federal Reserve's for 2015.
WEALTH_SHARES = {"agg_idio": (0.091, 0.236, 0.422, 0.251), "data": (0.051, 0.234, 0.472, 0.242)}
