run: null  # a folder that another command wrote
title: null  # the page's heading; by default the folder's name
years: 200  # of simulated prices, unless the folder holds a simulation
samples: 256  # simulated distributions behind the ergodic bands
seed: 0  # for both simulations
wealth_shares: null  # your data: the shares held under 40, at 40 to 54, at 55 to 69 and at 70 and over; by default the US's
source: null  # of those data, to name in their figure and table
out: null  # by default the run's own folder
overwrite: false  # needed only to replace a report in another folder
