# A connection-tracking firewall, with replies sent back through the same instances.
version: 1
name: stateful
vnfs:
  fw:
    efficiency: 0.9
    settings:
      stateful: true
      default: drop    # what no rule accepts passes only as a reply
      rules:
        - {protocol: tcp, dst_port: 80, action: accept}
        - {protocol: udp, dst_port: 9, action: accept}    # test traffic
  ids: {efficiency: 0.7}
substrate: {clos: {pods: 1, aggs_per_pod: 1, racks_per_pod: 1}}
chains:
  web:
    ingress: core1
    egress: core1
    vnfs: [fw, ids]
    rate: 500 Mbps
    deviation: 20%
    replies: 50%    # of the chain's rate: this load is planned for too
    deadline: 0.2 ms
