run: null
years: null  # 500, unless a file of shocks is given
seed: 0
shocks: null
out: null
overwrite: false
