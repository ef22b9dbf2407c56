"""One file a loss, and the penalties."""
