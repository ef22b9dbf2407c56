"""Factor models as signals: the candidates, their equations, their fit, and their rows for new entities."""
