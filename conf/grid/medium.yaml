# A grid between small and the paper's, for a study in minutes.
defaults: [agg_idio, _self_]
age_steps: 60
wealth_points: 80
