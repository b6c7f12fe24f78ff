"""Solar forecasts are read as Forecast.Solar, Solcast and Open-Meteo give them."""
