run: null  # the folder of a trained run
from_state: null  # shock states, counted from 0; by default the best and the worst
to_state: null
start: mean  # the first distribution: mean, boom, slump, simulated, steady, or the folder of a simulation
years: 40
histories: 256
smoothing: null  # a Hodrick-Prescott parameter for the business-cycle moments, such as 6.25
seed: 0
report: true
out: null
overwrite: false
