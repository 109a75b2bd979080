"""The parameters at which a steady state meets targets."""
