"""Run a command until standard input closes, so that the command dies with its parent, even on `kill -9`.

An `r` on standard input has the command reload its settings. The command is also ended when it says that it
can store no more, so that the parent starts it again.
"""

import os
import re
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

# After one failed write, as on a full disk, the NATS server runs on but stores nothing until it is restarted.
STORES_NO_MORE = b"critical write error", b"will be disabled"
# Such a line quotes the client's id and topics, which may be any words.
ABOUT_A_CLIENT = re.compile(rb" - [cm]id:\d+ - ")


def main(command: list[str]) -> int:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.PIPE)

    def end_with_the_parent() -> None:
        while (word := os.read(sys.stdin.fileno(), 1)) == b"r":
            child.send_signal(signal.SIGHUP)
        if not word:
            time.sleep(0.5)  # The parent left without a word, and its last will has yet to be delivered.
        child.terminate()
        try:
            child.wait(5)
        except subprocess.TimeoutExpired:
            child.kill()

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    for line in child.stderr or ():
        with suppress(OSError):  # The log is on the same disk.
            os.write(sys.stderr.fileno(), line)
        if not ABOUT_A_CLIENT.search(line) and any(words in line.lower() for words in STORES_NO_MORE):
            child.kill()
    return child.wait()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
