# The paper's grid: 150 age steps are its 151 points.
age_steps: 150
wealth_points: 155
wealth_max: 30.0
