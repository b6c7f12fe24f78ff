# Sharing: the members net their energy, steer their equipment to the least grid bill, and divide that bill.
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

mechanism: {kind: sharing}

# What the grid charges and pays for a kWh: 0.26, not 26 cents.
# For a new tariff, make this a list and date each with `from`.
tariff:
  import_price:
    price: 0.26
    periods:                  # Times of use; they can also name days and months.
      - {from: "17:00", to: "21:30", price: 0.38}
      - {from: "00:00", to: "06:00", price: 0.20}
    # feed: true              # Take prices from the topic signal/import_price where they have arrived.
  export_price: 0.06
  # fixed_fees: {metering: 2.50}   # For each member and month.
  # tax: 0.20
  # Components add to the above. docs/members-and-tariffs.md has them all.
  # components: [{kind: grid_fee, name: Network, price: 0.06, own_line: true}]

# How the bill is divided. Under shapley each member pays what they add to it on average, and owen does so
# among groups first. There are also owen_classic, owen_bilateral and proportional.
allocation: {rule: owen}

# A member needs only an id, which is also the id of its meter: commonwatt/elm/meter/<id>
# An asset is called <member>-<kind> unless you give it an id, and can have a meter of that name.
members:
  - id: alder
    # name: The Alder family  # With an address, for their statement.
    group: north              # Optional. The owen rule divides among groups first.
    kwh_per_day: 14           # A first guess, until there are readings.
    assets:
      - {kind: pv, peak_kw: 6}
      - {kind: battery, capacity_kwh: 10, charge_kw: 5, discharge_kw: 5, min_soc: 0.10, wear_cost_per_kwh: 0.02}
  - id: birch
    group: north
    kwh_per_day: 12
    import_limit_kw: 14
    assets:
      - {kind: pv, peak_kw: 4}
      - kind: ev              # Planned by this habit until a message on session/birch-ev says better.
        capacity_kwh: 50
        charge_kw: 11
        arrival: "18:00"
        departure: "07:00"
        initial_soc: 0.55
        target_soc: 0.80
  - id: cedar
    group: south
    kwh_per_day: 24
    assets:
      - {kind: load, shift_kw: 0.6, discomfort: 0.10}   # A heat pump, say, which can run earlier or later.
  - id: hazel
    group: south
    kwh_per_day: 11
    assets:
      - {kind: pv, peak_kw: 5}
      - {kind: battery, capacity_kwh: 7, charge_kw: 3.5, discharge_kw: 3.5, min_soc: 0.10, wear_cost_per_kwh: 0.02}
  - id: maple
    kwh_per_day: 16
    assets:
      - {kind: ev, capacity_kwh: 40, charge_kw: 7, arrival: "09:00", departure: "16:30", initial_soc: 0.60}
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
