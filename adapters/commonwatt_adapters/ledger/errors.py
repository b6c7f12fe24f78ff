"""These errors say why a ledger cannot be used just now."""


class Unreachable(Exception):
    """The server does not answer just now. This is not a `Refused`, which a job would take as final."""


class Superseded(Exception):
    """This process may write no more: another one leads, or has upgraded the ledger."""
