# Replicas: one VNF of a chain runs on several servers, and the switches hash flows among them.
version: 1
name: replicas
vnfs:
  ids: {efficiency: 0.7}
  fw: {efficiency: 0.9, hash: hosts}   # all that passes between two hosts meets one replica
substrate: {clos: {pods: 1}}
chains:
  # At its peak this needs 12 cores, and the largest server has 10. The planner chooses the number.
  web:
    ingress: core1
    egress: core1
    vnfs: [{vnf: ids, replicas: auto}]
    rate: 7 Gbps
    deviation: 10%
    deadline: 0.5 ms
  # This would fit one server. With two, a failure of either leaves the other's flows untouched.
  office:
    ingress: core1
    egress: core1
    vnfs: [{vnf: fw, replicas: 2}]
    rate: 1.2 Gbps
    deviation: 20%
    deadline: 0.5 ms
