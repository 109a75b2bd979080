"""What users ask of a solution, by subject. It is all built on `Solution` and its `Policy`."""
