# The paper's encoder for several income states: capital, and the distribution of wealth at a few ages.
name: slices
ages: null  # how many slices; null takes as many as fit in 200 numbers
degree: 6  # of the exponentiated polynomial in the square root of wealth
near_zero: 0.05  # wealth up to this counts as one mass at the borrowing limit
