"""The ledger's readings become quarter-hours here. `metering` has the rules, and these modules feed them.

`reader` is the way in. For each meter it takes three steps: `runs` reads what was measured, `quarantine`
takes out spikes and the leaps that `leaps` finds, and `gaps` adds estimates. They all fetch through `scan`,
which sends each meter to the bulk method or to the general one. `cache` keeps days for dispatch, and
`changes` tells it what to read again.
"""
