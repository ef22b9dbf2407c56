"""From data and parameters to a fitted model, and from new entities to their rows."""
