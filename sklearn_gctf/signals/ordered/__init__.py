"""Signals along modes whose labels have an order: the nearest readings, cycles, and smooth slices."""
