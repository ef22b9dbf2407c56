"""Decision trees: growing them, and walking down them."""
