"""Match entities and axes across datasets."""
