"""Settings, the named economies and readers of files. Nothing here imports jax."""
