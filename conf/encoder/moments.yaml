# Capital, and population-weighted averages of wealth around evenly spaced ages.
name: moments
knots: 26
