# Firewall rules: the first that matches decides. Here telnet and one subnet are dropped.
version: 1
name: firewall
vnfs:
  fw:
    efficiency: 0.9
    settings:
      rules:
        - {action: drop, protocol: tcp, dst_port: 23}
        - {action: drop, src: 192.0.2.0/24}
      default: accept
substrate: {clos: {pods: 1, aggs_per_pod: 1, racks_per_pod: 1}}
chains:
  web: {ingress: core1, egress: core1, vnfs: [fw], rate: 1 Gbps, deviation: 20%, deadline: 0.2 ms}
