"""The policies that `proactive` is compared with."""
