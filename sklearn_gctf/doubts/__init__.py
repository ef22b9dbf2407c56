"""Input that can be fitted, but would lead to a wrong conclusion. Each doubt names its rows and its remedy."""
