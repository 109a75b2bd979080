run: null  # a folder that another command wrote
title: null  # the page's heading; by default the folder's name
years: 200  # of simulated prices, unless the folder holds a simulation
samples: 256  # simulated distributions behind the ergodic bands
seed: 0  # for both simulations
out: null  # by default the run's own folder
overwrite: false  # needed only to replace a report in another folder
