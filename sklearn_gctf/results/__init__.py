"""The fitted state, and its scores, rankings and explanations."""
