"""Solar forecasts as Forecast.Solar, Solcast and Open-Meteo give them."""
