"""The `qfg` command."""

import os
import signal
import sys

from . import _native


def main() -> int:
    """Runs the command line as the program that Cargo builds would."""
    # Python's handler would wait for the command to end.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Without a desktop session, Mesa's layer for ordering GPUs only prints an error.
    if sys.platform == "linux" and not {"XDG_RUNTIME_DIR", "MESA_VK_DEVICE_SELECT"} & os.environ.keys():
        os.environ["NODEVICE_SELECT"] = "1"
    return _native.command(["qfg", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
