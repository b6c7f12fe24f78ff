"""Servers' addresses, as the configuration gives them."""

from collections.abc import Callable
from urllib.parse import SplitResult, quote, urlsplit

from pydantic import SecretStr

from commonwatt.schema import InvalidSetting


def url_of(*schemes: str) -> Callable[[SecretStr], SecretStr]:
    """Addresses are secrets, as they may hold a password."""

    def check(url: SecretStr) -> SecretStr:
        try:
            parts = urlsplit(url.get_secret_value())
            sound = parts.scheme in schemes and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if not sound:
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
