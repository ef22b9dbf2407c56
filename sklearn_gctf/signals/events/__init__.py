"""Signals of rows with times: links that fade, what follows the latest ones, and what comes again."""
