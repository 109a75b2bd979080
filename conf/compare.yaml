runs: null  # the folders of two to six reforms of one baseline, as in 'runs=[higher,later]'
names: null  # one for each, as in 'names=[Higher contributions,Later retirement]'; by default the folders'
report: true
out: null
overwrite: false
