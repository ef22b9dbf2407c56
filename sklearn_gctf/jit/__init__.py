"""Compile, cache and run kernels. Nothing here imports LLVM until a kernel is needed."""
