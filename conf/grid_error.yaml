defaults:
  - model: agg
  - grid: ${model}
  - accuracy: draft
  - _self_

config_dir: null  # a folder of your own named settings, such as model/NAME.yaml; --config-dir sets it
model_file: null  # a YAML file, such as a run's config.yaml, whose `model` and `grid` sections replace the named model's
aggregate_risk: false  # also solve globally on three grids, at `accuracy`, and write extrapolated_path.csv
years: 2000  # of the history of shocks that the three solutions share
seed: 0
shocks: null  # a file of shock states for extrapolated_path.csv; without one, it follows `years` and `seed`
column: null  # of the file of shocks: a heading, or a number counted from 1; by default `state`
sheet: null
region: null
encoding: null
checkpoint_seconds: 30  # between checkpoints within an optax phase
out: null
overwrite: false
