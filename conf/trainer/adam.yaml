# The paper's three phases of Adam, from random weights. An economy with idiosyncratic risk starts in the third.
name: adam
network: {width: 128, depth: 3, node_knots: null, stage_knots: null, output_scale: 1.0}
slowest_chain: 0.25
phases:
  - kind: descent
    name: artificial
    artificial: 1.0
    noise: 0.05
    steps: 1000
    target_loss: 1.0e-4
    learning_rate: 3.0e-3
    final_learning_rate: 2.0e-3
    features: 24
  - kind: descent
    name: mixed
    artificial: 0.5
    noise: 0.02
    steps: 2000
    target_loss: 1.0e-5
    learning_rate: 2.0e-3
    final_learning_rate: 1.0e-3
    features: 24
  - kind: descent
    name: simulated
    noise: 0.003
    steps: ${accuracy.adam_steps}
    target_loss: ${accuracy.adam_target_loss}
    learning_rate: 2.0e-3
    final_learning_rate: 4.0e-5
    features: 24
