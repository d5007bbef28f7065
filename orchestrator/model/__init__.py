"""The scenario, the plan and what a plan achieves. Pure: no files, clocks or solvers."""
