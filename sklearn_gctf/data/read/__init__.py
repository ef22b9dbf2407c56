"""Turn the containers that users bring into checked datasets."""
