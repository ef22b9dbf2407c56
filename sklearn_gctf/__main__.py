"""`python -m sklearn_gctf` is the command line; with no command, it runs the demo."""

from sklearn_gctf.cli.main import main

if __name__ == "__main__":
    main()
