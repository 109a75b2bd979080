defaults:
  - model: agg
  - grid: ${model}
  - encoder: moments
  - head: concave
  - trainer: phased
  - accuracy: standard
  - _self_
  - experiment: null

config_dir: null  # a folder of your own named settings, such as model/NAME.yaml; --config-dir sets it
model_file: null  # a YAML file whose `model` and `grid` sections replace the named model's
init: null  # a saved run to start from
seed: 0
tolerance: 2.0e-3  # on the population-weighted mean of the relative residual
precision: float32
report: true
checkpoint_seconds: 30  # between checkpoints within an optax phase; one is also written after each phase
hosts: {count: 1, index: null, coordinator: null}  # to share one run among processes: see docs/scale.md
out: null
overwrite: false
