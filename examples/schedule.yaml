# A schedule: the daemon grows the plan before the working day begins, and shrinks it after.
version: 1
name: schedule
vnfs:
  fw: {efficiency: 0.9}
  ids: {efficiency: 0.7}
substrate: {clos: {pods: 1, aggs_per_pod: 1, racks_per_pod: 2}}
chains:
  web: {ingress: core1, egress: core1, vnfs: [fw, ids], rate: 0.5 Gbps, deviation: 20%, deadline: 0.2 ms}
schedule:   # `headroom fit --schedule` learns this from a history
  timezone: Europe/Prague
  lead: 1 min   # how long before a slot its plan is made
  slots:
    - {days: mon-fri, from: "08:00", chains: {web: {rate: 2 Gbps, deviation: 30%}}}
    - {days: mon-fri, from: "18:00"}   # back to the chain's own demand, until the next slot
