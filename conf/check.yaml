run: null  # the folder of a trained run
seed: 0
samples: 256  # fresh distributions, for the residual and the consumption error
years: 1000  # of the history for the forecast error and the goods market
out: null  # by default the run's own folder
overwrite: false  # needed only to replace accuracy.json in another folder
