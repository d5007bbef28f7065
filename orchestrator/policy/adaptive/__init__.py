"""`proactive` when it learns: it forecasts demand, and weighs each plan's power against its lateness."""
