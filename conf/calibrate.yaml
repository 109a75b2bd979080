defaults:
  - model: agg
  - grid: ${model}
  - _self_

config_dir: null  # a folder of your own named settings, such as model/NAME.yaml; --config-dir sets it
model_file: null  # a model.yaml or config.yaml to start from
targets:  # with none, the paper's three: 0.03, 0.6 and 0.3; naming any uses those alone
  interest_rate: null  # frees the discount rate
  capital_output_ratio: null  # in place of the interest rate
  transfer_wealth_share: null  # frees the bequest strength
  small_bequest_share: null  # frees the luxury parameter
out: null
overwrite: false
