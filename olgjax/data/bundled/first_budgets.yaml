# What named settings meant in format 1, where conf/ now differs. A run that was begun with them ends with them.
accuracy:
  draft: {adam_steps: 3000, adam_target_loss: 1.0e-6}
  standard: {samples: 768, features: 64, drift_tolerance: 4.0e-6, polish_steps: 1920}
  high: {polish_steps: 2560}
trainer:
  phased:
    network: {depth: 2, node_knots: 16, stage_knots: 26}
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
        samples: 1024
        passes: 1
        epochs: 40
        loss: absolute
        slowest_chain: 1.0
  adam:
    network: {width: 128, depth: 3, node_knots: null, stage_knots: null, output_scale: 1.0}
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
