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
# Any figure of the steady state may be a target, as in +targets.hours=0.33, +targets.gini=0.7 or
# '+targets.wealth_share_by_age=[0.1,null,null,0.3]'; and under aggregate risk safe_rate, equity_premium and output_volatility.
free: null  # the keys to move, as in 'free=[preferences.discount_rate,jumps.rates.0]'; by default each target's own
accuracy: draft  # of the global solutions, for targets under aggregate risk
seed: 0
out: null
overwrite: false
