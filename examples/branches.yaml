# A chain that branches: only web traffic is inspected, and the deadline holds for the slowest way.
version: 1
name: branches
vnfs:
  fw: {efficiency: 0.9}
  ids: {efficiency: 0.7}
  tm: {efficiency: 1.0}
substrate: {clos: {pods: 1, aggs_per_pod: 1, racks_per_pod: 2}}
chains:
  office:
    ingress: core1
    egress: core1
    vnfs:
      - fw
      - branches:
          # `share` sizes the plan; `match` steers the packets.
          - {share: 30%, match: {protocol: tcp, dst_port: 80}, vnfs: [ids]}
          - {share: 70%}   # the rest goes straight on
      - tm
    rate: 2 Gbps
    deviation: 20%
    deadline: 0.2 ms
