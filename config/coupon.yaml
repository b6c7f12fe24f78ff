# Coupons: members keep their tariff, and earn points for drawing energy when it is cheap to supply.
# The members here are made up. docs/reference/configuration.md lists every key.
# A running service takes up what you save here.

community:
  id: elm                     # Topics begin with commonwatt/elm/
  timezone: Europe/Vienna     # Days, months and tariffs follow this zone.
  currency: EUR
  # name: Elm Street Energy   # These three are printed on statements.
  # address: "1 Elm Street\n1010 Vienna"
  # statement_note: Please pay within 14 days.
  # holidays: {country: AT}   # Public holidays then count as rest days.

mechanism:
  kind: coupon
  fees: 0.08                  # The part of the retail price that you pass on, such as network charges.
  coupon_value: 0.01          # Money for each point.
  elasticity: -0.2            # A first guess: a price 10 % higher lowers demand by 2 %. It is learned monthly.
  # max_coupon: 15            # The most points per kWh either way.
  # reserve_kw: 3             # What your running thermal units must be able to add.
  grid:                       # What you pay and earn at the community's connection.
    import_price:
      price: 0.21
      periods:
        - {from: "17:00", to: "21:30", price: 0.36}
      # feed: true            # Take prices from the topic signal/import_price where they have arrived.
    export_price: 0.10
    export_limit_kw: 12

# What members pay and earn for a kWh: 0.30, not 30 cents.
# For a new tariff, make this a list and date each with `from`.
tariff:
  import_price: 0.30
  export_price: 0.06
  # fixed_fees: {metering: 2.50}   # For each member and month.
  # tax: 0.20
  # Components add to the above. docs/members-and-tariffs.md has them all.
  # components: [{kind: grid_fee, name: Network, price: 0.06, own_line: true}]

# Your own plant. Each can have a meter of its name, and a renewable a forecast on forecast/<id>.
supply:
  - {id: mill, kind: wind, peak_kw: 20, curtailment_cost_per_kwh: 0.01}
  - id: engine
    kind: thermal
    min_kw: 4
    max_kw: 15
    cost_per_kwh: 0.20
    cost_per_kw2h: 0.003
    startup_cost: 0.80
    min_up_hours: 2
    min_down_hours: 1
    # ramp_up_kw_per_hour: 20   # The reference has further limits, storage and networks.

# A member needs only an id, which is also the id of its meter: commonwatt/elm/meter/<id>
# An asset is called <member>-<kind> unless you give it an id, and can have a meter of that name.
members:
  - id: alder
    # name: The Alder family  # With an address, for their statement.
    kwh_per_day: 18           # A first guess, until there are readings.
    assets:
      - {kind: pv, peak_kw: 6}
  - id: birch
    kwh_per_day: 16
    assets:
      - {kind: pv, peak_kw: 4}
      - {kind: ev, capacity_kwh: 50, charge_kw: 3.7, arrival: "18:00", departure: "07:00", initial_soc: 0.60}
  - {id: cedar, kwh_per_day: 30}
  - id: hazel
    kwh_per_day: 14
    assets:
      - {kind: pv, peak_kw: 5}
  - id: maple
    kwh_per_day: 20
    assets:
      - {kind: ev, capacity_kwh: 40, charge_kw: 3.7, arrival: "09:00", departure: "16:30", initial_soc: 0.60}
  - {id: oak, kwh_per_day: 26}
  - {id: rowan, kwh_per_day: 22}
  - id: willow
    kwh_per_day: 34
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
