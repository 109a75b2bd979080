# @package _global_
# The paper's run of the economy with both kinds of risk, for a GPU or for grid=small.
# A line marked "ours" is a setting that the paper does not give. The encoder's slices and degree are ours too.
# Whitening the code, which keeps at most its 40 largest components, is ours as well.
defaults:
  - override /model: agg_idio
  - override /encoder: slices
  - override /head: paper
  - override /trainer: adam

accuracy:
  gpu_factor: 1
trainer:
  network: {width: 128, depth: 3, node_knots: null, stage_knots: null}  # two networks; ours: last layers start at zero
  slowest_chain: 1.0  # the true shock process
  phases:  # the third alone; the polynomial path is off (features: 0), as the paper has none
    - kind: descent
      name: simulated
      batch: 32
      passes: 3
      samples: 512  # ours
      noise: 0.003  # ours: the paper says "minimal"
      steps: 300000  # ours
      target_loss: 1.0e-6  # the order at which the paper's loss ends
      learning_rate: 3.0e-3  # ours
      final_learning_rate: 2.0e-5  # ours
