"""Ending a long-running command cleanly."""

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


def leave_at_once() -> None:
    """A solver that is still at work in an abandoned thread can crash the interpreter's own way out."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(0)


def start_again() -> None:
    """As the same process, but with no cache and no abandoned thread left of it."""
    sys.stdout.flush()
    sys.stderr.flush()
    os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
