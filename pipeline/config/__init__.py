"""Turn Hydra's groups, a study and the overrides into a validated `Job`."""
