# Capital, and population-weighted averages of wealth around evenly spaced ages.
name: moments
knots: 26
spread_knots: 10  # with idiosyncratic risk, the ages at which the spread of wealth is described too
