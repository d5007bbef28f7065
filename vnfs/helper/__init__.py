"""The helper: joins the network namespace of a user's VNF, to make it a router and to move its state."""
