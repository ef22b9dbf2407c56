"""The checked forms of cells in memory, and what can be asked of them."""
