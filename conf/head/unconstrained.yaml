# Plain values, with no constraint on their shape.
name: unconstrained
