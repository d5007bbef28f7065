# A firewall and a monitor on two hosts. Traffic enters at one and leaves at the other.
version: 1
name: two-hosts
vnfs:
  fw: {efficiency: 0.9}
  tm: {efficiency: 1.0}
substrate:
  servers:
    east: {cores: 2, core_rate: 1 Gbps, idle_power: 80 W, max_power: 200 W}
    west: {cores: 2, core_rate: 1 Gbps, idle_power: 80 W, max_power: 200 W}
  links:
    - {between: [east, west], capacity: 1 Gbps}
chains:
  web: {ingress: east, egress: west, vnfs: [fw, tm], rate: 200 Mbps, deviation: 50%, deadline: 20 ms}
