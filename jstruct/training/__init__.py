"""From a `Task` to a trained model: shards, the training loop, checkpoints and sweeps."""
