# Shared storage: groups of members share batteries, and trade with a dispatcher who sets tomorrow's buy and
# sell prices. The members here are made up. docs/markets.md explains it, and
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
  kind: shared_storage        # All other keys are optional.
  returned_share: 0.5         # The part of its margin that the dispatcher leaves to the groups.
  import_limit_kw: 25         # The most that all members together may draw from the grid,
  export_limit_kw: 25         # and feed in.
  # min_price: 0.05           # The band of the buy price. Left out, it follows the tariff: from 20 % below
  # max_price: 0.45           # the export price to 20 % above the import price,
  # max_mean_price: 0.26      # and on average no more than the import price.
  # min_spread: 0.01          # The sell price is at least this far below the buy price.

# What the grid charges and pays for a kWh: 0.26, not 26 cents.
# For a new tariff, make this a list and date each with `from`.
tariff:
  import_price:
    price: 0.26
    periods:                  # Times of use; they can also name days and months.
      - {from: "17:00", to: "21:30", price: 0.38}
      - {from: "00:00", to: "06:00", price: 0.20}
  export_price: 0.06
  # fixed_fees: {metering: 2.50}   # For each member and month.
  # tax: 0.20
  # Components add to the above. docs/members-and-tariffs.md has them all.
  # components: [{kind: grid_fee, name: Network, price: 0.06, own_line: true}]

# How the bill is divided: among the groups first, and then inside each. The paper uses owen_bilateral.
allocation: {rule: owen}

# Each group is one community, and a member without a group is a community of one.
# Whoever owns a battery is a storage operator. Give each battery a meter, called <member>-battery.
members:
  - id: alder
    # name: The Alder family  # With an address, for their statement.
    group: north
    kwh_per_day: 14           # A first guess, until there are readings.
    assets:
      - {kind: pv, peak_kw: 9}
  - id: birch
    group: north
    kwh_per_day: 12
    assets:
      - {kind: pv, peak_kw: 6}
  - id: north-store           # An operator with a connection of its own, and no demand.
    group: north
    kwh_per_day: 0
    assets:
      - {kind: battery, capacity_kwh: 20, charge_kw: 8, discharge_kw: 8, min_soc: 0.10, wear_cost_per_kwh: 0.02}
  - id: cedar
    group: south
    kwh_per_day: 24
    assets:
      - {kind: load, shift_kw: 0.6, discomfort: 0.10}   # A heat pump, say, which can run earlier or later.
  - id: hazel                 # A home whose battery serves its group.
    group: south
    kwh_per_day: 11
    assets:
      - {kind: pv, peak_kw: 4}
      - {kind: battery, capacity_kwh: 10, charge_kw: 5, discharge_kw: 5, min_soc: 0.10, wear_cost_per_kwh: 0.02}
  - id: maple
    group: east
    kwh_per_day: 16
    assets:
      - {kind: ev, capacity_kwh: 40, charge_kw: 7, arrival: "09:00", departure: "16:30", initial_soc: 0.60}
  - id: rowan
    group: east
    kwh_per_day: 18
    assets:
      - {kind: battery, capacity_kwh: 7, charge_kw: 3.5, discharge_kw: 3.5, min_soc: 0.10, wear_cost_per_kwh: 0.02}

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
