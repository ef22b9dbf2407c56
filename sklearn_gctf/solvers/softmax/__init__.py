"""The softmax loss of a target: its `rivals`, its `batches`, the `stochastic` solver, and `new_rows`."""
