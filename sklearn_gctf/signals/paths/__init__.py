"""Paths: products of the data's own matrices, which walk from one axis of a matrix to the other."""
