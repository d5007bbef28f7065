"""The traffic meter of `headroom calibrate`, cabled to both sides of one VNF."""
