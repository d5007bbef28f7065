"""`lab verify`: tests the running plan's promise on packets."""
