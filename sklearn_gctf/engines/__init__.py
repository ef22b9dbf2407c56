"""For one dataset: the two Deltas of a factor, the loss, and Xhat at given cells."""
