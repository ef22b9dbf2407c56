"""Dask collections, read into pieces that stay where they are computed. Only `box` imports without Dask."""
