{
 "community": {
  "id": "elm",
  "timezone": "Europe/Vienna",
  "currency": "EUR"
 },
 "tariff": {
  "import_price": 0.3,
  "export_price": 0.05
 },
 "members": [
  {
   "id": "ash",
   "joined": "2025-06-29"
  },
  {
   "id": "birch",
   "joined": "2025-06-29"
  }
 ],
 "mechanism": {
  "kind": "sharing"
 },
 "workers": 1
}
