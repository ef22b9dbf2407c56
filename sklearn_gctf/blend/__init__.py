"""What a `LinkPredictor` has chosen and fitted: its `Plan`, its `Blend` of signals, and their saved form."""
