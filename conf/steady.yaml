defaults:
  - model: agg
  - grid: ${model}
  - _self_

config_dir: null  # a folder of your own named settings, such as model/NAME.yaml; --config-dir sets it
model_file: null
interest_rate_guess: 0.03
out: null
overwrite: false
