# Larger budgets. In the paper's economies they gain little on standard.
name: high
samples: 1280  # distributions that the fine sweeps fit on
features: 96  # the most polynomial terms that they may choose
drift_tolerance: 2.0e-6
polish_steps: 2400  # of the optax phase of trainer=phased
polish_depth: 2  # the hidden layers of its network; with none it adjusts the polynomial
adam_steps: 24000  # of the last phase of trainer=adam
adam_target_loss: 1.0e-8
gpu_factor: 5  # on a GPU, every budget of optax steps is this many times larger
time_knots: 30  # in calendar time, the dates between which the effect of risk is linear; up to twice as many if needed
fresh_samples: 512  # distributions on which the result is judged
