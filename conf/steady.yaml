defaults:
  - model: agg
  - grid: ${model}
  - _self_

model_file: null
interest_rate_guess: 0.03
out: null
overwrite: false
