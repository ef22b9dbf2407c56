"""Guess a `Meaning` for each file.

`main_table` comes first. `side_files` then gives each other file a role, from the `side_axes` in which it lists
`known_ids`. Both recognise `entities` alike, and end by settling what their `cells` mean, or their
`attributes`. `times` and `naming` find the columns for those two uses.
"""
