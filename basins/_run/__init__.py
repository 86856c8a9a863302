"""The host's side of integration: options, tiles, workers and checkpoints."""
