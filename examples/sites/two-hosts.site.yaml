# Where two-hosts.yaml runs. Put in your own addresses.
version: 1
name: two-hosts
controller:
  listen: 192.0.2.1:6653    # this machine, as the hosts reach it
servers:
  east: {docker: ssh://root@192.0.2.11, bridge: br0, dpid: 1}
  west: {docker: ssh://root@192.0.2.12, bridge: br0, dpid: 2}
tunnels:
  - between: [east, west]
chains:
  web:
    ingress: {port: client}
    egress: {port: server}
