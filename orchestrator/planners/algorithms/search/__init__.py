"""Local search: a first plan, and simulated annealing from it."""
