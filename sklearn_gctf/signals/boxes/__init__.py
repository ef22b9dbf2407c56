"""Signals for a target that is small and full enough to be held as one array: kernel ridge, and boosted trees."""
