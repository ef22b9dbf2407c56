"""Hold cells out, and measure a model on them."""
