"""Saved models and checkpoints: one versioned `.npz` file, with no pickle."""
