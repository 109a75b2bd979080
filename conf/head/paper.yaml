# The paper's head: log curvatures and the two boundary values. Concave, but not always increasing.
name: paper
