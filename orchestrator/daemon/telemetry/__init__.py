"""What is observed of the site: faults, rates and delays."""
