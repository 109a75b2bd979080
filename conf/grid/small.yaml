# A coarse grid, for trying things out.
defaults: [agg_idio, _self_]
age_steps: 30
wealth_points: 40
