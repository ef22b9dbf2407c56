"""`LinkPredictor`'s work: `choosing` makes a `Plan` from held-out cells, and `fitting` carries one out."""
