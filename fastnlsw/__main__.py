"""`python -m fastnlsw`."""

import sys

from .cli import main

sys.exit(main())
