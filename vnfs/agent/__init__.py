"""The wiring agent: plugs containers into Open vSwitch on a host that is reached through Docker alone."""
