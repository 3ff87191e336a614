"""`python -m farsa`"""

import sys

from ._cli import main

sys.exit(main())
