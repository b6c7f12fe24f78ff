"""The ledger's readings as quarter-hours. `metering` has the rules, and these modules fetch what they need.

`runs` reads what was measured, `leaps` judges the steps of registers, and `gaps` takes out spikes and leaps
and adds estimates. `all_meters` and `one_meter` do all that for whole days, as bills take them. `cache` keeps
days for dispatch, and `changes` says what to renew.
"""
