# What `headroom demo` runs: three chains whose demand swings widely, but not all upward at once.
version: 1
name: demo
gamma: 1.5
vnfs:
  tm: {efficiency: 1.0, licences: 3}
  fw: {efficiency: 0.9, licences: 3}
  ids: {efficiency: 0.7, licences: 3}
  wo: {efficiency: 0.6, licences: 3}
  vo: {efficiency: 0.6, licences: 3}
substrate: {clos: {pods: 1}}
chains:
  web: {ingress: core1, egress: core1, vnfs: [fw, tm, wo], rate: 1.3 Gbps, deviation: 50%, deadline: 0.2 ms}
  video: {ingress: core1, egress: core1, vnfs: [fw, tm, vo], rate: 1.5 Gbps, deviation: 50%, deadline: 0.2 ms}
  gaming: {ingress: core1, egress: core1, vnfs: [fw, ids], rate: 1.2 Gbps, deviation: 50%, deadline: 0.2 ms}
