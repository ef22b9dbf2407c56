"""Rules for facts: typed paths from a head to a tail, each with a fitted weight for one relation."""
