# Increasing for any weights: a level and log slopes.
name: monotone
