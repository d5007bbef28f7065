# The least that makes a lab: one chain through two VNFs, on two switches and two servers.
version: 1
name: minimal
vnfs:
  fw: {efficiency: 0.9}   # one core carries 0.9 × its server's core_rate
  tm: {efficiency: 1.0}
substrate:
  servers:
    srv1: {cores: 4, core_rate: 1 Gbps, idle_power: 80 W, max_power: 200 W}
    srv2: {cores: 4, core_rate: 1 Gbps, idle_power: 80 W, max_power: 200 W}
  switches:
    edge1: {capacity: 120 Gbps, idle_power: 30 W, max_power: 60 W}
    edge2: {capacity: 120 Gbps, idle_power: 30 W, max_power: 60 W}
  links:
    - {between: [edge1, edge2], capacity: 10 Gbps}
    - {between: [edge1, srv1], capacity: 10 Gbps}
    - {between: [edge2, srv2], capacity: 10 Gbps}
chains:
  web: {ingress: edge1, egress: edge2, vnfs: [fw, tm], rate: 1 Gbps, deviation: 20%, deadline: 0.2 ms}
