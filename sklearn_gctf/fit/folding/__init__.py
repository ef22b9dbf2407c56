"""Fold new entities into a factor model, which does not change.

`rows` solves for their rows, with `few_rows` as its short cut, and `views` puts those rows into an equation.
"""
