# The paper's encoder for one income state: capital, and wealth by age as a linear spline.
name: spline
knots: 26  # denser where households leave and reach the borrowing limit; one sits at retirement
