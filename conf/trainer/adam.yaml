# The paper's three phases of Adam, from random weights. An economy with idiosyncratic risk starts in the third.
# Unlike the paper's, its steps are cheap: each sees a few ages, and the last layer has knots in wealth.
name: adam
network: {width: 32, depth: 2, node_knots: 8, stage_knots: null, output_scale: 1.0}
slowest_chain: 0.25
phases:
  - kind: descent
    name: artificial
    artificial: 1.0
    noise: 0.05
    steps: 480
    target_loss: 1.0e-4
    learning_rate: 2.0e-2
    final_learning_rate: 2.0e-2
    <<: &cheap {batch: 16, stages: 15, reach: 0.1, samples: 256, passes: 2, epochs: 15}
  - kind: descent
    name: mixed
    artificial: 0.5
    noise: 0.02
    steps: 480
    target_loss: 1.0e-5
    learning_rate: 2.0e-2
    final_learning_rate: 2.0e-2
    <<: *cheap
  - kind: descent
    name: simulated
    noise: 0.003
    steps: ${accuracy.adam_steps}
    target_loss: ${accuracy.adam_target_loss}
    learning_rate: 2.0e-2
    final_learning_rate: 2.0e-4
    <<: *cheap
