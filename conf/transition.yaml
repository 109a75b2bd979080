defaults:
  - model: agg
  - grid: ${model}
  - _self_

config_dir: null  # a folder of your own named settings, such as model/NAME.yaml; --config-dir sets it
model_file: null  # a YAML file whose `model` and `grid` sections replace the named model's
years: 100  # to report
horizon: null  # when the last steady state is taken to hold; by default a lifetime after the pyramid has settled
report: true
out: null
overwrite: false
