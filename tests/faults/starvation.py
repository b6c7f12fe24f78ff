"""Starving processes of the processor by stopping and continuing them, which costs the machine nothing."""

import os
import signal
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

# The embedded broker delivers again what has not been acknowledged for two seconds.
LONG_PAUSE_SECONDS = 2.2, 3.0
SECONDS_BETWEEN_LONG_PAUSES = 10, 40
RUN_SECONDS = 0.02, 0.1
# For each second that they run, the processes stand still for this long.
FED, STARVED, FAMISHED = 0, 0.5, 4


class Starver:
    """`service` and `broker` each return a list of the ids of processes that the harness has started."""

    def __init__(self, random, service, broker, hunger):
        self._random, self._service, self._broker, self._hunger = random, service, broker, hunger
        self._turn, self._closed = threading.Lock(), threading.Event()
        self.seconds_stopped, self.long_pauses = 0.0, 0
        self._thread = threading.Thread(target=self._cycle, daemon=True)
        self._thread.start()

    def close(self):
        self._closed.set()
        self._thread.join()

    @contextmanager
    def famine(self):
        before, self._hunger = self._hunger, FAMISHED
        yield
        self._hunger = before

    @contextmanager
    def long_pause(self, *whom):
        """The block runs while they stand still. It must not wait for them."""
        with self._stopped(whom):
            self.long_pauses += 1
            yield
            self._closed.wait(self._random.uniform(*LONG_PAUSE_SECONDS))

    def _cycle(self):
        both, long_pause_at = (self._service, self._broker), self._next_long_pause()
        while not self._closed.wait(ran := self._random.uniform(*RUN_SECONDS)):
            if not self._hunger:
                continue
            if time.monotonic() < long_pause_at:
                with self._stopped(both):
                    time.sleep(ran * self._hunger)
            else:
                with self.long_pause(*self._random.choice([both, both[:1], both[:1], both[1:]])):
                    pass
                long_pause_at = self._next_long_pause()

    def _next_long_pause(self):
        return time.monotonic() + self._random.uniform(*SECONDS_BETWEEN_LONG_PAUSES)

    @contextmanager
    def _stopped(self, whom):
        with self._turn, ExitStack() as stack:
            began = time.monotonic()
            for pid in (pid for pids in whom for pid in pids()):
                with suppress(ProcessLookupError):
                    # A descriptor stays with its process, also if that dies and its id is given to another.
                    stack.callback(os.close, process := os.pidfd_open(pid))
                    stack.callback(send_signal, process, signal.SIGCONT)
                    send_signal(process, signal.SIGSTOP)
            yield
            self.seconds_stopped += time.monotonic() - began


def send_signal(descriptor, number):
    with suppress(ProcessLookupError):
        signal.pidfd_send_signal(descriptor, number)
