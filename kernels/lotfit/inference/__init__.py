"""From an estimate to bounds, corrections and forecasts."""
