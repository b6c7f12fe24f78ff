"""The registers of a meter that nets its phases are worked out from one that counts each phase apart.

With 1 kW drawn on one phase and 1 kW fed in on another, both of a Shelly's registers rise, and neither of the
utility's. So what both have risen by is taken off both. Import less export stays what the device says, and
the last counts in the ledger are therefore all that a restart needs.
"""

Counts = tuple[int, int]

# Netting would turn a glitch into energy, so fallen counts are passed on only after this long.
RESET_SECONDS = 900


class PhaseNetting:
    def __init__(self, last: Counts | None) -> None:
        self._netted = self._raw = last
        self._fallen: list[tuple[int, Counts]] = []

    def net(self, at: int, raw: Counts) -> list[tuple[int, Counts]]:
        """Take the device's counts, and return the netted counts that are now certain, with their times."""
        if self._raw and (raw[0] < self._raw[0] or raw[1] < self._raw[1]):
            self._fallen.append((at, raw))
            if at - self._fallen[0][0] < RESET_SECONDS:
                return []
            since_reset, self._fallen = self._fallen, []
            self._netted = self._raw = None
            return [netted for each in since_reset for netted in self.net(*each)]
        drawn, fed_in = self._netted or raw
        both = min(raw[0] - drawn, raw[1] - fed_in)
        self._netted, self._raw, self._fallen = (raw[0] - both, raw[1] - both), raw, []
        return [(at, self._netted)]
