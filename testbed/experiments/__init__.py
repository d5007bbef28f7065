"""The evaluation of Nguyen, Dolati and Ghaderi (NetSoft 2019), run with Headroom's planners."""
