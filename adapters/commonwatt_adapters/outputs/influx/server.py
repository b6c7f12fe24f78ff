"""This module writes to InfluxDB 1.x or 2.x. Writes are synchronous, as the client's batching drops data."""

from base64 import b64encode
from collections.abc import Sequence
from urllib.parse import unquote

import structlog
from influxdb_client import InfluxDBClient
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.rest import ApiException
from urllib3.exceptions import HTTPError

from commonwatt.schema import Refused
from commonwatt_adapters.configuration.config import Influx, without_login

log = structlog.get_logger()

TIMEOUT_MILLISECONDS = 20_000
# InfluxDB 1.x drops the points of any meter beyond these. By default the first is 100,000.
SERIES_LIMITS = "max-values-per-tag", "max-series-per-database"


class Unavailable(Refused):
    """InfluxDB took only some of the data, or none. Writing it again later does no harm."""


class DatabaseMissing(Exception):
    """There is no database, so whatever was written before is gone."""


class InfluxServer:
    def __init__(self, settings: Influx) -> None:
        self._settings, address = settings, settings.address
        self.name = f"{without_login(address)}/{settings.bucket or settings.database}"
        token = settings.token.get_secret_value() if settings.token else None
        self._client = InfluxDBClient(
            without_login(address), token, timeout=TIMEOUT_MILLISECONDS, retries=False
        )
        if address.username:
            login = f"{unquote(address.username)}:{unquote(address.password or '')}"
            self._client.api_client.set_default_header(
                "Authorization", f"Basic {b64encode(login.encode()).decode()}"
            )

    def close(self) -> None:
        self._client.close()

    def ping(self) -> None:
        try:
            self._client.api_client.call_api("/ping", "GET")
        except (ApiException, HTTPError, OSError) as error:
            raise self._unavailable(error) from None

    def try_writing(self) -> None:
        """Write no lines, which shows whether the login may write and changes nothing."""
        self.ping()
        settings = self._settings
        try:
            if settings.bucket and settings.org:
                self._post("/api/v2/write", {"org": settings.org, "bucket": settings.bucket}, b"\n")
            else:
                self._post("/write", {"db": settings.database}, b"\n")
        except (ApiException, HTTPError, OSError) as error:
            # Some versions refuse an empty write, and a missing 1.x database is created when it is needed.
            if getattr(error, "status", None) not in ((400,) if settings.bucket else (400, 404)):
                raise self._unavailable(error) from None

    def create_database(self) -> None:
        name = self._settings.database.replace("\\", "\\\\").replace('"', '\\"')
        try:
            self._post("/query", {"q": f'CREATE DATABASE "{name}"'}, b"")
        except (ApiException, HTTPError, OSError) as error:
            raise self._unavailable(error) from None

    def write(self, lines: Sequence[str]) -> None:
        try:
            self._write("\n".join(lines).encode())
        except (ApiException, HTTPError, OSError) as error:
            if not _is_partial_write(error):
                raise self._unavailable(error) from None
            log.error("InfluxDB refused some points and took the rest", cause=_cause(error))

    def _write(self, body: bytes) -> None:
        if self._settings.bucket:
            self._client.write_api(SYNCHRONOUS).write(self._settings.bucket, self._settings.org, body, "s")
            return
        try:
            self._post("/write", {"db": self._settings.database, "precision": "s"}, body)
        except ApiException as error:
            if error.status != 404 or "database not found" not in _cause(error):
                raise
            raise DatabaseMissing from None

    def _post(self, path: str, query: dict[str, str], body: bytes) -> None:
        headers = {"Content-Type": "text/plain; charset=utf-8"}
        self._client.api_client.call_api(path, "POST", query_params=query, header_params=headers, body=body)

    def _unavailable(self, error: Exception) -> Unavailable:
        advice = (
            f"; set {' and '.join(SERIES_LIMITS)} to 0 in its [data] section"
            if _hit_series_limit(error)
            else ""
        )
        return Unavailable(f"InfluxDB at {self.name} is not taking data: {_cause(error)}{advice}")


def _is_partial_write(error: Exception) -> bool:
    """Tell whether InfluxDB refused some points for good, and took the rest.

    It does so for a field of another type, or a point older than the retention.
    """
    is_partial = getattr(error, "status", None) in (400, 422) and "partial write" in _cause(error)
    return is_partial and not _hit_series_limit(error)


def _hit_series_limit(error: Exception) -> bool:
    return any(limit in _cause(error) for limit in SERIES_LIMITS)


def _cause(error: Exception) -> str:
    if isinstance(error, ApiException):
        body = error.body.decode(errors="replace") if isinstance(error.body, bytes) else error.body
        return f"{error.status} {(body or error.reason or '').strip()[:300]}"
    return str(error).rpartition(": ")[2]
