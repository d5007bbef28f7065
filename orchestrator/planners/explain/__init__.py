"""Why there is no plan, and how much room a plan leaves."""
