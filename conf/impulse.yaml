run: null  # the folder of a trained run
from_state: null  # shock states, counted from 0; by default the best and the worst
to_state: null
jump: null  # the number of a jump, from 1; an economy with jumps responds to its first unless you name a shock state
exposure: null  # whether to measure who bears risk; by default only in an economy with jumps
start: mean  # the first distribution: mean, boom, slump, simulated, steady, or the folder of a simulation
years: 40
histories: 256
smoothing: null  # a Hodrick-Prescott parameter for the business-cycle moments, such as 6.25
seed: 0
report: true
out: null
overwrite: false
