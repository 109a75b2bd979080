# `agg_idio` with the shocks' rates as the paper's table prints them. Its text says that the two shocks are independent.
defaults: [agg_idio, _self_]
shocks:
  switching_rates: [[-0.43, 0.33, 0.1, 0.0], [0.33, -0.43, 0.1, 0.0], [0.1, 0.0, -0.43, 0.33], [0.0, 0.1, 0.33, -0.43]]
