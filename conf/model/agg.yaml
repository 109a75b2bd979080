# The paper's economy with aggregate risk alone (its table 1). Rates are per year.
# Every other economy is written as changes to this one.
# Policy, technology, population_growth and mortality may have timetables, as in {years: [5, 17], values: [65, 67]}.
preferences:
  risk_aversion: 1.5
  intertemporal_elasticity: null  # null is 1/risk_aversion; a number gives Epstein-Zin preferences
  discount_rate: 0.0241
  bequest_strength: 3.7  # the paper's φ1 = -7.4, times 1 - σ
  bequest_luxury: 5.0
labour:
  kind: fixed  # or separable, or leisure
  frisch_elasticity: 0.5  # of separable
  disutility: null  # of separable: a number, or {ages: [...], values: [...]}; null gives mean hours of 1
  leisure_share: 0.58  # of leisure
demography:
  first_age: 20
  last_age: 95
  population_growth: 0.0  # of the number of newborns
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
  mortality: 1.0  # a factor on all death rates
  projection:  # files by year and age, in long or wide form
    population: null
    death_rates: null  # in place of the life table
    start_year: null  # the year of time 0
    sex: null  # these choose within both files; for one alone, write it as {path: FILE, sheet: NAME}
    column: null
    measure: null  # of death_rates: rate (the default), probability, survival or survivors
    sheet: null
    region: null
    variant: null
    first_age: null  # of a file that has no ages
    encoding: null
  parent_age:  # a parent's age at a birth, linear between these points
    ages: [20, 25, 35, 40]
    density: [0, 1, 1, 0]
  estates: children  # or equal, to all the living
income:
  levels: [1.0]
  switching_rates: [[0.0]]
  ar1: {persistence: null, variance: null, states: null}  # if given, replaces the two keys above
  types: {shares: null, levels: null, mortality: null}  # lists by permanent type; null is alike for all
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
  indexation: steady  # of a defined benefit: to the wage without aggregate risk; or wage, to today's
  earnings_link: 0.0  # 0: equal benefits; 1: in proportion to the last income state
  career_link: 0.0  # 1: by the mean career earnings of one's type, in proportion or by the bend points
  bend_points: {earnings: null, rates: null}  # the US has [0.221, 1.331] of mean earnings, and [0.9, 0.32, 0.15]
  income_floor: 0.02  # the least pension, as a share of the wage; contributions rise to pay for it
taxes:
  labour: 0.0
  progressivity: null  # of take-home pay; the US has about 0.18
  capital_income: 0.0
  consumption: null
  bequests: 0.0
budget:
  spending: 0.0  # over output
  debt: 0.0  # over a year's output, in the steady state; a fund is negative
  closure: rebate  # what closes the budget; or the tax on labour, consumption or capital_income; or spending
  adjustment: null  # the share of extra debt that the closure repays a year; null balances the budget at every date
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
jumps:  # in the level of capital; each key is a list with an entry for each kind of jump
  sizes: null  # -0.25 destroys a quarter of all capital
  rates: null  # a year; an entry may be a list by shock state
  to_states: null  # the shock state that a jump leads to; null, or an entry of null, leaves the state as it is
bonds:
  traded: false  # whether households choose between capital and a bond that is safe from jumps
  most_leverage: 2.0  # the largest share of its wealth that a household may hold in capital
