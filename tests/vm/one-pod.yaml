# Light enough for an emulated machine, with a spare server and a spare path.
vnfs:
  fw: {efficiency: 0.9}
  tm: {efficiency: 1.0}
substrate: {clos: {pods: 1, aggs_per_pod: 2, racks_per_pod: 1, servers_per_rack: 2}}
chains:
  web: {ingress: core1, egress: core1, vnfs: [fw, tm], rate: 1 Gbps, deviation: 20%, deadline: 0.2 ms}
