"""`python -m sklearn_gctf` runs the demo."""

from sklearn_gctf.cli.demo import main

if __name__ == "__main__":
    main()
