run: null  # the baseline: a trained run, or without aggregate risk also a folder of steady or calibrate
change: {}  # any keys of the model, as in +change.pension.contribution_rate=0.14
aggregate_risk: true  # false gives a perfect-foresight transition from the steady state
years: 100  # of paths and of new cohorts to report
# With aggregate risk:
start: mean  # the baseline's distribution: mean, boom, slump, simulated, steady, or the folder of a simulation
shock_state: null  # at the reform, in place of the odds that go with start
histories: 64
accuracy: null  # draft, standard or high; by default the baseline's
keep_mean_benefit: false  # true sets a defined benefit so that the pension's long-run mean stays the baseline's
seed: 0
checkpoint_seconds: 30  # between checkpoints within an optax phase
# Without:
announced: 0  # years until the change begins
phase_in: 0  # years over which it then comes in
horizon: null  # when the new steady state is taken to hold; by default two lifetimes after the change, or more for debt
report: true
out: null
overwrite: false
