# The terms of the coupon study on RTS-GMLC. Less fees, the tariff is near the system's usual marginal cost.
community: {id: rts, timezone: UTC, currency: USD}
mechanism: {kind: coupon, fees: 0.08, elasticity: -0.3, reserve_fraction: 0.15}
tariff: {import_price: 0.10}
members: [{id: nobody}]
solver: {gap: 0.01, time_limit_seconds: 30}
