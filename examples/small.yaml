# The paper's small setting: three chains on a one-pod Clos fabric of 8 servers.
version: 1
name: small
gamma: 1
vnfs:
  tm: {efficiency: 1.0, licences: 3}
  fw: {efficiency: 0.9, licences: 3}
  ids: {efficiency: 0.7, licences: 3}
  wo: {efficiency: 0.6, licences: 3}
  vo: {efficiency: 0.6, licences: 3}
substrate: {clos: {pods: 1}}
chains:
  web: {ingress: core1, egress: core1, vnfs: [fw, tm, wo, ids], rate: 1.2 Gbps, deviation: 20%, deadline: 0.2 ms}
  video: {ingress: core1, egress: core1, vnfs: [fw, tm, vo, ids], rate: 1.8 Gbps, deviation: 20%, deadline: 0.2 ms}
  gaming: {ingress: core1, egress: core1, vnfs: [fw, vo, wo, ids], rate: 1 Gbps, deviation: 20%, deadline: 0.2 ms}
