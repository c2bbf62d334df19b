"""`python -m rsco_core` lists the installed components, and plugins that failed to load."""

import argparse

from rsco_core._listing import listing
from rsco_core._registry import installed

if __name__ == "__main__":
    argparse.ArgumentParser(prog="python -m rsco_core", description=__doc__).parse_args()
    print(listing(installed()))
