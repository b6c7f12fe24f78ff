"""This module stops or restarts a long-running command cleanly."""

import os
import signal
import sys
import threading


def stop_on_signal() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread, as the interrupted code may be holding the event's lock.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop


def exit_immediately() -> None:
    """Skip the interpreter's shutdown, which a solver still running in an abandoned thread can crash."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)


def restart_process() -> None:
    """Run the command again under the same process id, with no cache or abandoned thread left."""
    sys.stdout.flush()
    sys.stderr.flush()
    os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
