"""The `qfg` command."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the command line as the program that Cargo builds would."""
    # Python's handler would wait for the command to end.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.command(["qfg", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
