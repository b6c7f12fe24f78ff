{
 "community": {
  "id": "elm",
  "timezone": "Europe/Vienna",
  "currency": "EUR"
 },
 "tariff": [
  {
   "import_price": {
    "price": 0.2,
    "periods": [
     {
      "from": "17:00",
      "to": "21:00",
      "price": 0.5
     }
    ]
   },
   "export_price": {
    "price": 0.05,
    "feed": true
   },
   "fixed_fees": {
    "Membership": 3
   },
   "tax": 0.2
  },
  {
   "import_price": {
    "price": 0.2,
    "periods": [
     {
      "from": "17:00",
      "to": "21:00",
      "price": 0.5
     }
    ]
   },
   "export_price": {
    "price": 0.05,
    "feed": true
   },
   "from": "2025-06-16",
   "fixed_fees": {
    "Membership": 3.5,
    "Meter": 1
   },
   "tax": 0.1
  }
 ],
 "members": [
  {
   "id": "ash",
   "joined": "2025-05-30",
   "group": "north",
   "assets": [
    {
     "kind": "pv",
     "peak_kw": 6
    },
    {
     "kind": "battery",
     "capacity_kwh": 10,
     "charge_kw": 4,
     "discharge_kw": 4
    }
   ]
  },
  {
   "id": "birch",
   "joined": "2025-05-30",
   "group": "north",
   "assets": [
    {
     "kind": "ev",
     "capacity_kwh": 40,
     "charge_kw": 7,
     "arrival": "18:00",
     "departure": "07:00"
    }
   ]
  },
  {
   "id": "cedar",
   "joined": "2025-05-30",
   "assets": [
    {
     "kind": "battery",
     "capacity_kwh": 10,
     "charge_kw": 4,
     "discharge_kw": 4
    }
   ]
  }
 ],
 "timetable": {
  "close_after_hours": null
 },
 "solver": {
  "gap": 0.01,
  "time_limit_seconds": 5
 },
 "mechanism": {
  "kind": "directrix",
  "incentive_per_kwh": 0.05,
  "directrix": [
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1,
   1
  ]
 },
 "allocation": {
  "rule": "shapley"
 },
 "workers": 1
}
