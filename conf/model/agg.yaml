# The paper's economy with aggregate risk alone (its table 1). Rates are per year.
# Every other economy is written as changes to this one.
preferences:
  risk_aversion: 1.5
  discount_rate: 0.0241
  bequest_strength: 3.7  # the paper's φ1 = -7.4, times 1 - σ
  bequest_luxury: 5.0
demography:
  first_age: 20
  last_age: 95
  population_growth: 0.0
  life_table:  # a file, or rates at exact ages; with neither, the United States in 2015
    path: null
    year: null
    sex: null
    column: null
    measure: null  # probability, rate, survival or survivors
    sheet: null
    region: null
    first_age: null  # of a file that has no ages
    encoding: null
    ages: null
    death_rates: null
    source: null
  parent_age:  # a parent's age at a birth, linear between these points
    ages: [20, 25, 35, 40]
    density: [0, 1, 1, 0]
income:
  levels: [1.0]
  switching_rates: [[0.0]]
  ar1: {persistence: null, variance: null, states: null}  # if given, replaces the two keys above
  labour_scale: null  # null gives one unit of effective labour
  wage_profile:  # a file, a table or a polynomial in age; with none, a quadratic fitted to the 2009 CPS
    path: null
    year: null
    sex: null
    column: null
    sheet: null
    region: null
    first_age: null  # of a file that has no ages
    encoding: null
    ages: null
    wages: null
    coefficients: null
pension:
  retirement_age: 65
  contribution_rate: 0.12  # or a list, with a rate for each shock state
  defined_benefit: 0.0  # 0: benefits absorb the shocks; 1: the contribution rate does; or any mix
  replacement_rate: null  # the defined benefit over a worker's mean steady wage; null is what contribution_rate pays
  earnings_link: 0.0  # 0: equal benefits; 1: in proportion to the last income state
  income_floor: 0.02  # the least pension, as a share of the wage; contributions rise to pay for it
taxes:  # flat rates, rebated to all households alike
  labour: 0.0
  capital_income: 0.0
  consumption: null
  bequests: 0.0
rules: []  # your own programmes, from Python
firm:
  capital_share: 0.36
  productivity_growth: 0.0
shocks:
  productivity: [0.95, 0.95, 1.05, 1.05]
  depreciation: [0.12, 0.08, 0.12, 0.08]
  switching_rates:  # independent switches; `agg_printed` has the second row as the paper prints it
    - [-0.43, 0.33, 0.1, 0.0]
    - [0.33, -0.43, 0.0, 0.1]
    - [0.1, 0.0, -0.43, 0.33]
    - [0.0, 0.1, 0.33, -0.43]
  ar1: {persistence: null, variance: null, states: null}  # if given, log productivity; depreciation is then its mean
