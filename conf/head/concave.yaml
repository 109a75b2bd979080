# Concave and increasing for any weights: a level, log curvatures and the log of the top slope.
name: concave
