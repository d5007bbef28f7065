# Soft deadlines: with a price on lateness, the planner weighs one more core against being late.
version: 1
name: soft-deadlines
lateness_penalty: 500 W/ms   # try 5000 W/ms, or leave it out to make deadlines hard
vnfs:
  fw: {efficiency: 0.9}
  ids: {efficiency: 0.7}
substrate: {clos: {pods: 1, aggs_per_pod: 1, racks_per_pod: 2}}
chains:
  web: {ingress: core1, egress: core1, vnfs: [fw, ids], rate: 1 Gbps, deviation: 20%, deadline: 0.05 ms}
