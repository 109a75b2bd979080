# An economy in which risk has a price: rare crashes, a safe bond and Epstein-Zin preferences. See docs/risk.md.
defaults: [agg_idio, _self_]
preferences:
  risk_aversion: 10.0
  intertemporal_elasticity: 0.6666666666666666  # the paper's
  discount_rate: 0.16
shocks:  # the paper's productivity; crashes take the place of its shocks to depreciation
  productivity: [0.95, 1.05]
  depreciation: [0.1, 0.1]
  switching_rates: [[-0.1, 0.1], [0.1, -0.1]]
jumps:
  sizes: [-0.35]
  rates: [0.025]
bonds:
  traded: true
