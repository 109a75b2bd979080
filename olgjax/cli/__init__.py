"""The command line: Hydra, progress and exit status. Each command is a module with `run(config, terminal)`."""
