# Dynamic net metering: all members buy and sell at one price, set anew for each quarter-hour.
# The members here are made up. docs/markets.md explains the market, and
# docs/reference/configuration.md lists every key.
# A running service takes up what you save here.

community:
  id: elm                     # Topics begin with commonwatt/elm/
  timezone: Europe/Vienna     # Days, months and tariffs follow this zone.
  currency: EUR
  # name: Elm Street Energy   # These three are printed on statements.
  # address: "1 Elm Street\n1010 Vienna"
  # statement_note: Please pay within 14 days.

mechanism:
  kind: dynamic_nem
  elasticity: -0.3            # Unless a member says better: a price 10 % lower raises demand by 3 %.
  envelope:                   # Holds in any quarter-hour that no message on envelope/<member> covers.
    import_limit_kw: 11
    export_limit_kw: 4
  shares:                     # Who owns the plant under supply. Leave this out for equal shares.
    barn-roof: {cedar: 2, maple: 1, rowan: 1}

# What the grid charges and pays for a kWh. The community's price stays between the two.
tariff:
  import_price:
    price: 0.26
    periods:
      - {from: "17:00", to: "21:30", price: 0.38}
  export_price: 0.06
  # fixed_fees: {metering: 2.50}   # For each member and month.
  # tax: 0.20
  # Components add to the above. docs/members-and-tariffs.md has them all.
  # components: [{kind: grid_fee, name: Network, price: 0.06, own_line: true}]

# Solar or wind that the members own together. It needs a meter: commonwatt/elm/meter/barn-roof
supply:
  - {id: barn-roof, kind: pv, peak_kw: 4}

# A member needs only an id, which is also the id of its meter: commonwatt/elm/meter/<id>
# With nothing more, its demand is calibrated from its readings and the elasticity above.
members:
  - id: alder
    # name: The Alder family  # With an address, for their statement.
    kwh_per_day: 14           # A first guess, until there are readings.
    assets:
      - {kind: pv, peak_kw: 5}
  - id: birch
    kwh_per_day: 12
    export_limit_kw: 2        # Its own limit, in place of the default envelope.
    assets:
      - {kind: pv, peak_kw: 4}
  - id: cedar
    kwh_per_day: 24
    assets:                   # Utility parameters, for each device that answers the price in its own way.
      - {id: cedar-boiler, kind: elastic_load, kw: 0.8, reference_price: 0.26, elasticity: -1.5, max_kw: 2}
  - id: hazel
    kwh_per_day: 16
    bid:                      # Or only a bid, for all that it uses. A message on bid/hazel replaces it for a time.
      - {price: 0.05, kw: 1.6}
      - {price: 0.20, kw: 0.7}
      - {price: 0.40, kw: 0.5}
  - id: maple
    kwh_per_day: 16
    assets:                   # A load with no kw, meter or forecast stands for the whole household.
      - {kind: elastic_load, elasticity: -0.6}
  - id: rowan
    kwh_per_day: 18
    # joined: 2025-03-01      # The first and the last day that are billed.
    # left: 2025-09-30

# Where the ledger is kept, relative to this file. Back this folder up.
data_dir: var

# timetable:
#   plan_at: "16:00"          # Tomorrow is planned and published at this local time.
#   close_after_hours: 72     # A month waits this long for late readings. With null, you close it yourself.
#   max_age_minutes: 90       # A meter with no newer reading is listed as silent.

# Meters that publish on topics of their own. While the service runs, `commonwatt probe` finds them.
# gateways: [{meter: alder, preset: tasmota, topic: tele/alder}]

# Without a url, Commonwatt starts a broker of its own on port 1883, which only this machine can reach. To let
# your network's gateways in, write {host: 0.0.0.0, logins: true}, and give each a `commonwatt mqtt-login`.
# mqtt: {url: "mqtt://127.0.0.1:1883"}

# http: {port: 8080}          # The pages. `commonwatt token CONFIG --operator` makes a link to them.

# A copy of the ledger for dashboards. For InfluxDB 2.x, give bucket, org and token in place of database.
# influx: {url: "http://127.0.0.1:8086", database: commonwatt}
