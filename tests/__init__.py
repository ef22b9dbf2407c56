import os

# Without it scikit-learn skips one of its checks. SciPy reads it on import.
os.environ.setdefault("SCIPY_ARRAY_API", "1")
