"""What is done to a whole site outside the control loop: checking it, and leaving it."""
