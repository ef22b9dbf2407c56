"""`evaluate`: a fitted model on the user's own test, beside the simple rivals and the user's."""
