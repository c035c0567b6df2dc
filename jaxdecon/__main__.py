"""`python -m jaxdecon` is the `jaxdecon` command."""

import sys

from jaxdecon.cli._main import main

if __name__ == "__main__":
    sys.exit(main())
