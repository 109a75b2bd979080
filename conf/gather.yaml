run: null  # a folder with a run in each folder inside it, such as the out= of a --multirun
results: null  # columns to draw, as in "results=[steady_state.capital,long_run.total]"; by default four that suit
along: null  # the setting on the horizontal axis; by default the one with the most values
out: null  # by default the same folder
overwrite: false
