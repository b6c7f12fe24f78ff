"""The homes' connection to the broker."""

from urllib.parse import urlsplit

from commonwatt_adapters.broker.client import new_client


class KeepingGateway:
    """It keeps each message until the broker has acknowledged it, and sends it again on each new connection.

    After that it forgets the message, so one that the broker loses is lost.
    """

    def __init__(self, url):
        self._client, self._sent = new_client(urlsplit(url)), 0
        self._taken = 0
        self._client.reconnect_delay_set(0.05, 0.1)
        self._client.on_publish = self._count
        self._client.loop_start()

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()

    @property
    def kept(self):
        """The number of messages that the broker has yet to take."""
        return self._sent - self._taken

    def send(self, topic, payload):
        self._sent += 1
        self._client.publish(f"commonwatt/elm/{topic}", payload, qos=1)

    def _count(self, *_):
        self._taken += 1
