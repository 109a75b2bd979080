run: null
years: null  # 500, unless a file of shocks is given
seed: 0
shocks: null
column: null  # of the file of shocks: a heading, or a number counted from 1; by default `state`
sheet: null
region: null
encoding: null
out: null
overwrite: false
