# A preset has a gateway's keys, and:
#   match    what `probe` expects of the gateway's topic
#   note     what `probe` tells the user
#   sample   made-up messages under a topic, and what they mean in kWh and kW; a test sends each
# `probe` tries them in this order.

tasmota:
  # Where the firmware counts by itself, as on a Shelly EM or 3EM, Total is the net. No message shows that.
  note: >-
    Send it SetOption52 1, so that its times have an offset. If its Total falls while it feeds in,
    give import_total as a list of ENERGY.Total and ENERGY.ExportActive.
  import_total: {topic: SENSOR, path: ENERGY.ImportActive|ENERGY.Total, unit: kWh}
  export_total: {topic: SENSOR, path: ENERGY.ExportActive, unit: kWh}
  power: {topic: SENSOR, path: ENERGY.Power, unit: W}
  time: Time
  sample:
    topic: tele/cellar
    messages: {SENSOR: '{"Time":"2025-06-04T12:00:00","ENERGY":{"Total":[100.5,20.25],"Today":2,"ExportActive":7.125,"Power":[300,50]}}'}
    means: {import: 120.75, export: 7.125, power: 0.35}

tasmota_sml:
  note: The script names the keys; check that import is 1.8.0 and export 2.8.0.
  import_total: {topic: SENSOR, path: "*.Total_in|*.total_in|*.E_in|*.total_kwh|*.ImportActive", unit: kWh}
  export_total: {topic: SENSOR, path: "*.Total_out|*.total_out|*.E_out|*.ExportActive", unit: kWh}
  power: {topic: SENSOR, path: "*.Power_curr|*.Power_cur|*.power_curr|*.curr_w", unit: W}
  time: Time
  sample:
    topic: tele/head
    messages: {SENSOR: '{"Time":"2025-06-04T12:00:00+02:00","":{"Total_in":5003.1207,"Total_out":81.0009,"Power_curr":-900}}'}
    means: {import: 5003.1207, export: 81.0009, power: -0.9}

shelly_3em:
  note: &phases It counts each phase apart, so the net is billed. If the utility's meter does not net phases, add net_phases false.
  import_total:
    - {topic: emeter/0/total, unit: Wh}
    - {topic: emeter/1/total, unit: Wh}
    - {topic: emeter/2/total, unit: Wh}
  export_total:
    - {topic: emeter/0/total_returned, unit: Wh}
    - {topic: emeter/1/total_returned, unit: Wh}
    - {topic: emeter/2/total_returned, unit: Wh}
  power:
    - {topic: emeter/0/power, unit: W}
    - {topic: emeter/1/power, unit: W}
    - {topic: emeter/2/power, unit: W}
  net_phases: true
  sample:
    topic: shellies/shellyem3-0A0B0C
    messages:
      {emeter/0/power: "-500.5", emeter/0/total: "1000.5", emeter/0/total_returned: "400.0",
       emeter/1/power: "100.5", emeter/1/total: "2000.0", emeter/1/total_returned: "0.0",
       emeter/2/power: "0", emeter/2/total: "3000.0", emeter/2/total_returned: "50.0"}
    means: {import: 6.0005, export: 0.45, power: -0.4}

shelly_em:
  match: shellyem-[^/]+/emeter/\d$
  import_total: {topic: total, unit: Wh}
  export_total: {topic: total_returned, unit: Wh}
  power: {topic: power, unit: W}
  sample:
    topic: shellies/shellyem-0D0E0F/emeter/1
    messages: {power: "75.0", total: "90210.4", total_returned: "12.0"}
    means: {import: 90.2104, export: 0.012, power: 0.075}

shelly_pro_3em:
  note: *phases
  import_total: {topic: events/rpc, path: "params.emdata:0.total_act", unit: Wh}
  export_total: {topic: events/rpc, path: "params.emdata:0.total_act_ret", unit: Wh}
  power: {topic: events/rpc, path: "params.em:0.total_act_power", unit: W}
  time: params.ts
  repeats: never
  net_phases: true
  sample:
    topic: shellypro3em-1a
    messages: {events/rpc: '{"method":"NotifyStatus","params":{"ts":1749031200.2,"em:0":{"total_act_power":640.0,"n_current":null},"emdata:0":{"total_act":7100.25,"total_act_ret":330.5}}}'}
    means: {import: 7.10025, export: 0.3305, power: 0.64}

shelly_pro_3em_status:
  note: *phases
  import_total: {topic: "status/emdata:0", path: total_act, unit: Wh}
  export_total: {topic: "status/emdata:0", path: total_act_ret, unit: Wh}
  power: {topic: "status/em:0", path: total_act_power, unit: W}
  net_phases: true
  sample:
    topic: shellypro3em-2b
    messages: {"status/emdata:0": '{"id":0,"total_act":800.0,"total_act_ret":20.0}', "status/em:0": '{"total_act_power":-15.0}'}
    means: {import: 0.8, export: 0.02, power: -0.015}

shelly_pro_em:
  note: This is its first clamp; for the second, take shelly_pro_em_1.
  import_total: {topic: events/rpc, path: "params.em1data:0.total_act_energy", unit: Wh}
  export_total: {topic: events/rpc, path: "params.em1data:0.total_act_ret_energy", unit: Wh}
  power: {topic: events/rpc, path: "params.em1:0.act_power", unit: W}
  time: params.ts
  repeats: never
  sample:
    topic: shellyproem50-3c
    messages: {events/rpc: '{"params":{"ts":1749031200,"em1:0":{"act_power":210},"em1data:0":{"total_act_energy":4500,"total_act_ret_energy":60}}}'}
    means: {import: 4.5, export: 0.06, power: 0.21}

shelly_pro_em_1:
  import_total: {topic: events/rpc, path: "params.em1data:1.total_act_energy", unit: Wh}
  export_total: {topic: events/rpc, path: "params.em1data:1.total_act_ret_energy", unit: Wh}
  power: {topic: events/rpc, path: "params.em1:1.act_power", unit: W}
  time: params.ts
  repeats: never
  sample:
    topic: shellyproem50-4d
    messages: {events/rpc: '{"params":{"ts":1749031200,"em1:1":{"act_power":-2000},"em1data:1":{"total_act_energy":5,"total_act_ret_energy":9900}}}'}
    means: {import: 0.005, export: 9.9, power: -2}

dsmr_reader:
  import_total:
    - {topic: json, path: electricity_delivered_1, unit: kWh}
    - {topic: json, path: electricity_delivered_2, unit: kWh}
  export_total:
    - {topic: json, path: electricity_returned_1, unit: kWh}
    - {topic: json, path: electricity_returned_2, unit: kWh}
  power:
    - {topic: json, path: electricity_currently_delivered, unit: kW}
    - {topic: json, path: electricity_currently_returned, unit: kW, invert: true}
  time: timestamp
  sample:
    topic: dsmr
    messages: {json: '{"timestamp":"2025-06-04T10:00:00Z","electricity_delivered_1":"10.100","electricity_delivered_2":"20.200","electricity_returned_1":"1.001","electricity_returned_2":"2.002","electricity_currently_delivered":"0.000","electricity_currently_returned":"0.750"}'}
    means: {import: 30.3, export: 3.003, power: -0.75}

dsmr_reader_split:
  import_total:
    - {topic: reading/electricity_delivered_1, unit: kWh}
    - {topic: reading/electricity_delivered_2, unit: kWh}
  export_total:
    - {topic: reading/electricity_returned_1, unit: kWh}
    - {topic: reading/electricity_returned_2, unit: kWh}
  power:
    - {topic: reading/electricity_currently_delivered, unit: kW}
    - {topic: reading/electricity_currently_returned, unit: kW, invert: true}
  sample:
    topic: attic/dsmr
    messages:
      {reading/electricity_delivered_1: "4.000", reading/electricity_delivered_2: "5.500",
       reading/electricity_returned_1: "0.250", reading/electricity_returned_2: "0.000",
       reading/electricity_currently_delivered: "1.200", reading/electricity_currently_returned: "0.000"}
    means: {import: 9.5, export: 0.25, power: 1.2}

ams_reader:
  note: &hourly If the meter gives its registers once an hour, their energy is spread evenly over it.
  import_total: {path: data.tPI|tPI, unit: kWh}
  export_total: {path: data.tPO|tPO, unit: kWh}
  power:
    - {path: data.P|P, unit: W}
    - {path: data.PO|PO, unit: W, invert: true}
  time: data.rtc|rtc
  repeats: cached
  sample:
    topic: han/meter.1
    messages: {"": '{"t":1749031210,"data":{"P":2400,"PO":0,"tPI":31000.42,"tPO":15.5,"rtc":1749031200}}'}
    means: {import: 31000.42, export: 15.5, power: 2.4}

ams_reader_raw:
  note: *hourly
  import_total: {topic: meter/import/active/accumulated, unit: kWh}
  export_total: {topic: meter/export/active/accumulated, unit: kWh}
  power:
    - {topic: meter/import/active, unit: W}
    - {topic: meter/export/active, unit: W, invert: true}
  sample:
    topic: han2
    messages: {meter/import/active: "0", meter/export/active: "320", meter/import/active/accumulated: "77.70", meter/export/active/accumulated: "8.80"}
    means: {import: 77.7, export: 8.8, power: -0.32}

zigbee2mqtt:
  match: zigbee|z2m
  note: Set last_seen to ISO_8601, so that its messages have a time.
  import_total: {path: energy, unit: kWh}
  export_total: {path: produced_energy|energy_produced, unit: kWh}
  power: {path: power, unit: W}
  time: last_seen
  repeats: cached
  sample:
    topic: zigbee2mqtt/hall/meter
    messages: {"": '{"energy":64.31,"energy_produced":3.2,"power":-120,"linkquality":90,"last_seen":1749031200000}'}
    means: {import: 64.31, export: 3.2, power: -0.12}

zigbee2mqtt_clamp:
  match: zigbee|z2m
  note: This is clamp a. Its power is not read, as it may have no sign.
  import_total: {path: energy_a, unit: kWh}
  export_total: {path: energy_produced_a|produced_energy_a, unit: kWh}
  time: last_seen
  repeats: cached
  sample:
    topic: zigbee2mqtt/clamps
    messages: {"": '{"energy_a":12.5,"energy_produced_a":40.75,"power_a":800,"energy_flow_a":"producing"}'}
    means: {import: 12.5, export: 40.75}

glow:
  note: Many meters leave the export at zero; check it if there are panels.
  import_total: {topic: SENSOR/electricitymeter, path: electricitymeter.energy.import.cumulative, unit: kWh, absent: [0]}
  export_total: {topic: SENSOR/electricitymeter, path: electricitymeter.energy.export.cumulative, unit: kWh}
  power: {topic: SENSOR/electricitymeter, path: electricitymeter.power.value, unit: kW, absent: [-8388.608]}
  time: electricitymeter.timestamp
  sample:
    topic: glow/0011AA
    messages: {SENSOR/electricitymeter: '{"electricitymeter":{"timestamp":"2025-06-04T10:00:00Z","energy":{"export":{"cumulative":0.0},"import":{"cumulative":2750.004}},"power":{"value":-8388.608}}}'}
    means: {import: 2750.004, export: 0}

home_assistant:
  match: /sensor/[^/]*(import|energy|consum)[^/]*$
  note: Unit and direction belong to the entity; check both. For export, add export_total.
  import_total: {topic: state, unit: kWh}
  repeats: never
  sample:
    topic: ha/sensor/mains_import
    messages: {state: "431.009"}
    means: {import: 431.009}

opendtu:
  note: &panels This is generation, so the meter is that of a pv asset.
  export_total: {topic: 0/yieldtotal, unit: kWh, absent: [0]}
  power: {topic: 0/power, unit: W, invert: true}
  available: status/reachable
  sample:
    topic: solar/116100000007
    messages: {status/reachable: "1", 0/yieldtotal: "250.125", 0/power: "600.5"}
    means: {export: 250.125, power: -0.6005}

evcc:
  import_total: {topic: site/grid/energy, unit: kWh}
  export_total: {topic: site/grid/returnEnergy, unit: kWh}
  power: {topic: site/grid/power, unit: W}
  sample:
    topic: evcc
    messages: {site/grid/energy: "910.011", site/grid/returnEnergy: "420.5", site/grid/power: "-2100.5"}
    means: {import: 910.011, export: 420.5, power: -2.1005}

evcc_legacy:
  note: This is evcc before 0.133. It gives no export, which is then billed as zero.
  import_total: {topic: site/gridEnergy, unit: kWh}
  power: {topic: site/gridPower, unit: W}
  sample:
    topic: old/evcc
    messages: {site/gridEnergy: "55.5", site/gridPower: "440"}
    means: {import: 55.5, power: 0.44}

evcc_pv:
  note: *panels
  export_total: {topic: site/pvEnergy, unit: kWh, absent: [0]}
  power: {topic: site/pvPower, unit: W, invert: true}
  sample:
    topic: evcc
    messages: {site/pvEnergy: "1800.25", site/pvPower: "4100"}
    means: {export: 1800.25, power: -4.1}

evcc_battery:
  note: &battery The meter is that of a battery asset.
  power: {topic: site/battery/power, unit: W, invert: true}
  soc: {topic: site/battery/soc, unit: "%"}
  sample:
    topic: evcc
    messages: {site/battery/power: "-1500", site/battery/soc: "75"}
    means: {power: 1.5, soc: 0.75}

victron:
  match: (^|/)N/[^/]+/grid/\d+$
  import_total: {topic: Ac/Energy/Forward, path: value, unit: kWh}
  export_total: {topic: Ac/Energy/Reverse, path: value, unit: kWh}
  power: {topic: Ac/Power, path: value, unit: W}
  repeats: never
  keepalive: true
  sample:
    topic: N/ab12/grid/31
    messages: {Ac/Energy/Forward: '{"value":612.2999999999999}', Ac/Energy/Reverse: '{"value":48.0}', Ac/Power: '{"value":-250.0}'}
    means: {import: 612.3, export: 48, power: -0.25}

victron_pv:
  match: (^|/)N/[^/]+/pvinverter/\d+$
  note: *panels
  export_total: {topic: Ac/Energy/Forward, path: value, unit: kWh}
  power: {topic: Ac/Power, path: value, unit: W, invert: true}
  repeats: never
  keepalive: true
  sample:
    topic: N/ab12/pvinverter/20
    messages: {Ac/Energy/Forward: '{"value":3300.5}', Ac/Power: '{"value":2750.0}'}
    means: {export: 3300.5, power: -2.75}

victron_battery:
  match: (^|/)N/[^/]+/system/0$
  note: *battery
  power: {topic: Dc/Battery/Power, path: value, unit: W}
  soc: {topic: Dc/Battery/Soc, path: value, unit: "%"}
  repeats: never
  keepalive: true
  sample:
    topic: N/ab12/system/0
    messages: {Dc/Battery/Power: '{"value":500.0}', Dc/Battery/Soc: '{"value":50.0}'}
    means: {power: 0.5, soc: 0.5}
