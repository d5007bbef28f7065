# A NAT: the kernel routes, and nftables rewrites addresses and ports. Connections survive a move.
version: 1
name: nat
vnfs:
  nat:
    efficiency: 0.9
    mode: routed        # Headroom sets up addresses, routes, neighbours and forwarding
    state: conntrack    # the kernel's connection table moves with the instance
    programs: [sh, nft, sleep]
    capabilities: [NET_ADMIN]
    files:
      /etc/nftables.conf:
        text: |
          flush ruleset
          table inet nat {
            chain postrouting {
              type nat hook postrouting priority srcnat;
              oifname "out0" snat ip to 198.51.100.7 fully-random
              oifname "out0" snat ip6 to 2001:db8::7 fully-random
            }
          }
    command: "nft -f /etc/nftables.conf && : > /ready && exec sleep infinity"
    ready: test -e /ready
substrate: {clos: {pods: 1, aggs_per_pod: 1, racks_per_pod: 1}}
chains:
  web: {ingress: core1, egress: core1, vnfs: [nat], rate: 500 Mbps, deviation: 20%, replies: 50%, deadline: 0.2 ms}
