run: null  # the baseline: a trained run or a reform, or without aggregate risk also a folder of transition, steady or calibrate
change: {}  # any keys of the model, as in +change.pension.contribution_rate=0.14
# A change may have a timetable, as in '+change.pension.retirement_age={years:[5,17],values:[65,67]}'.
announced: 0  # years until the changes that have no timetable begin
phase_in: 0  # years over which they then come in
aggregate_risk: true  # false gives a perfect-foresight transition; a baseline without aggregate risk implies it
years: 100  # of paths and of new cohorts to report
social:  # the planner behind the social welfare gain
  discount_rate: null  # for future cohorts; null is households' own
  type_weights: null  # one for each permanent type
  cohort_weights: {ages: null, values: null}  # by the age at the reform, and linear between these points
grid_error: true  # measures it on a second grid; false is quicker, and leaves every total error unknown
refine: false  # true extrapolates the gains to the limit of ever finer grids
# With aggregate risk:
start: mean  # the baseline's distribution: mean, boom, slump, simulated, steady, or the folder of a simulation
shock_state: null  # at the reform, in place of the odds that go with start
histories: 64
accuracy: null  # draft, standard or high; by default the baseline's
keep_mean_benefit: false  # true sets a defined benefit so that the pension's long-run mean stays the baseline's
seed: 0
checkpoint_seconds: 30  # between checkpoints within an optax phase
# Without:
efficiency: false  # true finds the gain that is left for future cohorts once the living are compensated
horizon: null  # when the new steady state is taken to hold; by default two lifetimes after the change, or more for debt or a projection
report: true
out: null
overwrite: false
