"""A whole site in one sandbox: a Mininet fabric, its own Docker and Open vSwitch, and test traffic."""
