"""Add rows to the data that a fitted `LinkPredictor` holds, and carry out its plan again."""
