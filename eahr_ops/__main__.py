"""`python -m eahr_ops` is the `eahr` command."""

from eahr_ops.cli import main

if __name__ == "__main__":
    main()
