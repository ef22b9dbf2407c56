"""The signals that a `LinkPredictor` can blend. `base` says what one is, and `kinds` lists them."""
