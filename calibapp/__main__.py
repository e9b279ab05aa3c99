"""`python -m calibapp`."""

import sys

from calibapp.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
