path: null
year: null
sex: null  # male, female or total
column: null  # a heading, or a number counted from 1
measure: null  # probability, rate, survival or survivors
sheet: null
region: null
first_age: null  # of a file that has no ages
encoding: null  # detected, unless given
