# Better than the paper, quickly.
name: draft
samples: 192  # distributions that the fine sweeps fit on
features: 24  # the most polynomial terms that they may choose
drift_tolerance: 6.0e-5
polish_steps: 0  # of the optax phase of trainer=phased
polish_depth: 0  # the hidden layers of its network; with none it adjusts the polynomial
adam_steps: 4800  # of the last phase of trainer=adam
adam_target_loss: 3.0e-7
gpu_factor: 5  # on a GPU, every budget of optax steps is this many times larger
time_knots: 14  # in calendar time, the dates between which the effect of risk is linear; up to twice as many if needed
fresh_samples: 256  # distributions on which the result is judged
