"""The best links of a model, and the ranks of given ones. Both work in blocks, never on the whole box."""
