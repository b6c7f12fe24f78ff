"""This module opens and probes TCP ports on this machine."""

import socket
from ipaddress import ip_address

from commonwatt.schema import Refused

LOOPBACK = "127.0.0.1"


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def local_address(host: str) -> str:
    """Return the address at which this machine reaches a server that listens on `host`."""
    return {"0.0.0.0": LOOPBACK, "": LOOPBACK, "::": "::1"}.get(host, host)


def with_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def listen(host: str, port: int, setting: str) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0].lower()
        raise Refused(f"cannot listen on {host}:{port}: {cause}; {setting}") from None


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as server:
        port: int = server.getsockname()[1]
    return port


def accepts_connections(port: int, host: str = LOOPBACK) -> bool:
    """Tell whether a server on this machine accepts connections on the port."""
    try:
        socket.create_connection((local_address(host), port), timeout=1).close()
    except OSError:
        return False
    return True
