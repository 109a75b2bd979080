"""The parameters at which results meet targets."""
