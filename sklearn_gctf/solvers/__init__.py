"""Starts, sweeps and stopping. Solvers see engines, never a data format."""
