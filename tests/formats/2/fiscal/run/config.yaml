accuracy:
  name: draft
  samples: 192
  features: 6
  drift_tolerance: 6.0e-05
  polish_steps: 0
  adam_steps: 3000
  adam_target_loss: 1.0e-06
  gpu_factor: 5
  fresh_samples: 256
encoder:
  name: moments
  knots: 26
  spread_knots: 10
head:
  name: concave
trainer:
  name: phased
  network:
    width: 64
    depth: 2
    node_knots: 16
    stage_knots: 26
    output_scale: null
  slowest_chain: 0.25
  phases:
  - kind: sweep
    name: rough
    samples: 128
    features: 6
    tolerance: 0.0025
    burn_in: 0.0
  - kind: sweep
    name: fine
    samples: 192
    features: 6
    tolerance: 6.0e-05
  - kind: descent
    name: polish
    steps: 0
    learning_rate: 0.003
    final_learning_rate: 0.0001
    batch: 64
    stages: 3
    samples: 1024
    passes: 1
    epochs: 40
    loss: absolute
    slowest_chain: 1.0
seed: 0
tolerance: 1.0
precision: float32
grid:
  age_steps: 15
  wealth_points: 12
  wealth_max: 120.0
model:
  preferences:
    risk_aversion: 1.5
    discount_rate: 0.04
    bequest_strength: 13.0
    bequest_luxury: 6.1
  labour:
    kind: separable
    frisch_elasticity: 0.5
    disutility: 0.65147176
    leisure_share: 0.58
  demography:
    first_age: 20.0
    last_age: 95.0
    population_growth: 0.0
    life_table:
      ages:
      - 0.0
      - 1.0
      - 2.0
      - 3.0
      - 4.0
      - 5.0
      - 6.0
      - 7.0
      - 8.0
      - 9.0
      - 10.0
      - 11.0
      - 12.0
      - 13.0
      - 14.0
      - 15.0
      - 16.0
      - 17.0
      - 18.0
      - 19.0
      - 20.0
      - 21.0
      - 22.0
      - 23.0
      - 24.0
      - 25.0
      - 26.0
      - 27.0
      - 28.0
      - 29.0
      - 30.0
      - 31.0
      - 32.0
      - 33.0
      - 34.0
      - 35.0
      - 36.0
      - 37.0
      - 38.0
      - 39.0
      - 40.0
      - 41.0
      - 42.0
      - 43.0
      - 44.0
      - 45.0
      - 46.0
      - 47.0
      - 48.0
      - 49.0
      - 50.0
      - 51.0
      - 52.0
      - 53.0
      - 54.0
      - 55.0
      - 56.0
      - 57.0
      - 58.0
      - 59.0
      - 60.0
      - 61.0
      - 62.0
      - 63.0
      - 64.0
      - 65.0
      - 66.0
      - 67.0
      - 68.0
      - 69.0
      - 70.0
      - 71.0
      - 72.0
      - 73.0
      - 74.0
      - 75.0
      - 76.0
      - 77.0
      - 78.0
      - 79.0
      - 80.0
      - 81.0
      - 82.0
      - 83.0
      - 84.0
      - 85.0
      - 86.0
      - 87.0
      - 88.0
      - 89.0
      - 90.0
      - 91.0
      - 92.0
      - 93.0
      - 94.0
      - 95.0
      - 96.0
      - 97.0
      - 98.0
      - 99.0
      - 100.0
      - 101.0
      - 102.0
      - 103.0
      - 104.0
      - 105.0
      - 106.0
      - 107.0
      - 108.0
      - 109.0
      - 110.0
      death_rates:
      - 0.00591
      - 0.0004
      - 0.00025
      - 0.0002
      - 0.00015
      - 0.00014
      - 0.00013
      - 0.00011
      - 0.00011
      - 0.0001
      - 0.00011
      - 0.00011
      - 0.00013
      - 0.00017
      - 0.00022
      - 0.00026
      - 0.00035
      - 0.00047
      - 0.00061
      - 0.00072
      - 0.00077
      - 0.00087
      - 0.00092
      - 0.00094
      - 0.00098
      - 0.00102
      - 0.001
      - 0.00107
      - 0.00108
      - 0.00116
      - 0.00117
      - 0.00121
      - 0.00129
      - 0.00133
      - 0.00138
      - 0.00142
      - 0.00149
      - 0.00154
      - 0.00163
      - 0.00165
      - 0.00175
      - 0.00189
      - 0.00205
      - 0.00216
      - 0.00243
      - 0.00255
      - 0.00281
      - 0.003
      - 0.00336
      - 0.0037
      - 0.00409
      - 0.00449
      - 0.00491
      - 0.00536
      - 0.00584
      - 0.00623
      - 0.00679
      - 0.00739
      - 0.00792
      - 0.0084
      - 0.00897
      - 0.00966
      - 0.01044
      - 0.01135
      - 0.01186
      - 0.01263
      - 0.01359
      - 0.0145
      - 0.01661
      - 0.01641
      - 0.01885
      - 0.02073
      - 0.02347
      - 0.02453
      - 0.02673
      - 0.02961
      - 0.0324
      - 0.03609
      - 0.03907
      - 0.0436
      - 0.04908
      - 0.05325
      - 0.06028
      - 0.06662
      - 0.07405
      - 0.08219
      - 0.09075
      - 0.10397
      - 0.11509
      - 0.12434
      - 0.13787
      - 0.15418
      - 0.17239
      - 0.1941
      - 0.21265
      - 0.23154
      - 0.25425
      - 0.27843
      - 0.30402
      - 0.33093
      - 0.35903
      - 0.3882
      - 0.41823
      - 0.44894
      - 0.48008
      - 0.51143
      - 0.54273
      - 0.57373
      - 0.60421
      - 0.63394
      - 0.66271
      source: United States, 2015 (Human Mortality Database)
    parent_age:
      ages:
      - 20.0
      - 25.0
      - 35.0
      - 40.0
      density:
      - 0.0
      - 1.0
      - 1.0
      - 0.0
    estates: children
  income:
    levels:
    - 0.354
    - 2.829
    switching_rates:
    - - -0.033
      - 0.033
    - - 0.033
      - -0.033
    labour_scale: 0.04513764631544708
    wage_profile:
      ages: null
      wages: null
      coefficients:
      - -17.468274
      - 1.7813547
      - -0.017686184
    types:
      shares: null
      levels:
      - 0.7
      - 1.4
      mortality:
      - 1.4
      - 0.7
  pension:
    retirement_age: 65.0
    contribution_rate: 0.12
    defined_benefit: 0.0
    replacement_rate: null
    earnings_link: 0.0
    career_link: 0.0
    bend_points:
      earnings: null
      rates: null
    income_floor: 0.02
  taxes:
    labour: 0.0
    progressivity: 0.18
    capital_income: 0.0
    consumption: 0.05
    bequests: 0.0
  budget:
    spending: 0.15
    debt: 0.6
    closure: labour
    adjustment: 0.15
  rules: []
  firm:
    capital_share: 0.36
    productivity_growth: 0.0
  shocks:
    productivity:
    - 0.95
    - 0.95
    - 1.05
    - 1.05
    depreciation:
    - 0.12
    - 0.08
    - 0.12
    - 0.08
    switching_rates:
    - - -0.43
      - 0.33
      - 0.1
      - 0.0
    - - 0.33
      - -0.43
      - 0.0
      - 0.1
    - - 0.1
      - 0.0
      - -0.43
      - 0.33
    - - 0.0
      - 0.1
      - 0.33
      - -0.43
