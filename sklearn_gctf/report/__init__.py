"""The page that tells a reader, who knows nothing of the method, how far to trust a `LinkPredictor`."""
