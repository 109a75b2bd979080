"""What users ask of a solution: simulations and checks. Nothing here reads or writes files."""
