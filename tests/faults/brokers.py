"""The two brokers, as the harness sees and breaks them."""

import os
import select
import signal
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from commonwatt_adapters.host.sockets import accepts_connections
from tests import servers
from tests.faults.starvation import send_signal


class Mosquitto(servers.Mosquitto):
    """Its acknowledgement is not durable, so after a kill the gateways repeat what never reached us."""

    def settings(self, proxy_port):
        return {"url": f"mqtt://127.0.0.1:{proxy_port}"}

    def pids(self):
        return [self.process.pid] if self.process.returncode is None else []


class Embedded:
    """The service starts a keeper, which starts the NATS server and ends it when the service is gone.

    Its acknowledgement is durable, so the gateways never repeat a message that it has taken.
    """

    def __init__(self, service):
        self._service, self.port, self._seen = service, servers.free_port(), ExitStack()
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._seen.close()
        servers.eventually(lambda: not accepts_connections(self.port))

    def settings(self, _):
        return {"port": self.port}

    def keepers(self):
        return _children(self._service())

    def pids(self):
        return _children(self.keepers())

    @contextmanager
    def ending(self, world):
        """The block must bring about the end of the server that runs now. One that lives on is a finding."""
        world.wait("the embedded broker", self.pids)
        server = os.pidfd_open(self.pids()[0])
        self._seen.callback(os.close, server)
        self._seen.callback(send_signal, server, signal.SIGKILL)
        yield server
        world.wait("the end of the old embedded broker", lambda: select.select([server], [], [], 0)[0])


def _children(parents):
    found = []
    for parent in parents:
        with suppress(OSError):  # It has just ended.
            for thread in Path(f"/proc/{parent}/task").iterdir():
                with suppress(OSError):
                    found += map(int, (thread / "children").read_text().split())
    return found
