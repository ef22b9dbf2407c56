"""Whatever users bring, turned into a few checked forms. The only place that validates data."""
