"""What a gateway may not change by itself waits here for the operator.

`screening` divides each batch into what is stored and what is held. It asks `tenancy` whose a meter is, and
`frontier` whether readings merely go on from the last. Only the others reach `sorting`, which picks out those
that `rewriting` finds fault with; `messages` does that for sessions, forecasts and bids. `holds` reads what
was held, `items` groups it for a person, and `effects` works out what accepting it would cost.
"""
