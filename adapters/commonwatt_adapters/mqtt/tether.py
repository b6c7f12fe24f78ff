"""Runs a command until standard input closes, so that the command dies with its parent, even on `kill -9`."""

import os
import subprocess
import sys
import threading
import time


def main(command: list[str]) -> int:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL)

    def end_with_the_parent() -> None:
        if not os.read(sys.stdin.fileno(), 1):
            time.sleep(0.5)  # The parent left without a word, and its last will has yet to be delivered.
        child.terminate()
        try:
            child.wait(5)
        except subprocess.TimeoutExpired:
            child.kill()

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    return child.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
