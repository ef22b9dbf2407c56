"""What `LinkPredictor` does: give side data roles, try candidates on held-out cells, and average the best."""
