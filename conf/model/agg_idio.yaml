# The paper's economy with aggregate and idiosyncratic risk (its table 2).
defaults: [agg, _self_]
preferences:
  discount_rate: 0.068
  bequest_strength: 13.0  # the paper's φ1 = -26, times 1 - σ
  bequest_luxury: 6.1
income:
  levels: [0.354, 2.829]
  switching_rates: [[-0.033, 0.033], [0.033, -0.033]]
