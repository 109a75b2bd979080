run: null  # the baseline, as in reform
choose: {}  # the range of each key, as in '+choose.pension.contribution_rate=[0.05,0.2]'
objective: social  # newborn, social or efficiency
floor: null  # the least gain that any cohort may have: -0.01 allows a loss of 1% of consumption
change: {}  # further changes that every trial has, as in reform
announced: 0  # years until the changes that have no timetable begin
phase_in: 0  # years over which they then come in
aggregate_risk: true  # false gives perfect-foresight transitions; a baseline without aggregate risk implies it
years: 100  # of paths and of new cohorts to report
social:  # the planner behind the social welfare gain
  discount_rate: null  # for future cohorts; null is households' own
  type_weights: null  # one for each permanent type
  cohort_weights: {ages: null, values: null}  # by the age at the reform, and linear between these points
most_trials: null  # in the search; under aggregate risk the default is 3 and 5 for each key
grid_error: true  # measures the best reform's on a second grid
# With aggregate risk, as in reform:
start: mean
shock_state: null
histories: 64
accuracy: null
keep_mean_benefit: false
seed: 0
checkpoint_seconds: 30
report: true
out: null
overwrite: false
