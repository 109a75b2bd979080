# The sweeps, and then Adam on what they leave. Its steps are cheap: each sees a few ages.
name: phased
network: {width: 64, depth: "${accuracy.polish_depth}", node_knots: 6, stage_knots: 11, output_scale: null}
slowest_chain: 0.25
phases:
  - {kind: sweep, name: rough, samples: 128, features: 20, tolerance: 2.5e-3, burn_in: 0}
  - kind: sweep
    name: fine
    samples: ${accuracy.samples}
    features: ${accuracy.features}
    tolerance: ${accuracy.drift_tolerance}
  - kind: descent
    name: polish
    steps: ${accuracy.polish_steps}
    learning_rate: 3.0e-3
    final_learning_rate: 1.0e-4
    batch: 64
    stages: 3
    samples: ${accuracy.samples}
    passes: 1
    epochs: 40
    loss: absolute
    slowest_chain: 1.0  # the polynomial has the tails; this phase learns the states that occur
