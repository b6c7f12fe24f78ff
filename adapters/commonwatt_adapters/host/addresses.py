"""This module checks the servers' addresses that the configuration gives."""

from collections.abc import Callable
from urllib.parse import SplitResult, quote, urlsplit

from pydantic import SecretStr

from commonwatt.schema import InvalidSetting


def url_of(*schemes: str) -> Callable[[SecretStr], SecretStr]:
    """Return a validator for URLs of these schemes. A URL is a secret, as it may hold a password."""

    def check(url: SecretStr) -> SecretStr:
        try:
            parts = urlsplit(url.get_secret_value())
            is_valid = parts.scheme in schemes and parts.hostname and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid:
            raise ValueError(f"must have the form {schemes[0]}://host:port")
        return url

    return check


def with_password(url: str, password: SecretStr | None) -> SplitResult:
    parts = urlsplit(url)
    if password is None:
        return parts
    login = f"{parts.username}:{quote(password.get_secret_value(), safe='')}"
    return parts._replace(netloc=f"{login}@{parts.netloc.rpartition('@')[2]}")


def require_user(url: SecretStr | None, password: SecretStr | None) -> None:
    if password and not (url and urlsplit(url.get_secret_value()).username):
        raise InvalidSetting("needs a user; write one in url, as user@ before the host", "password")
