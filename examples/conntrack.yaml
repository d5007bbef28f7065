# An nftables firewall that routes, and drops whatever it does not know.
version: 1
name: conntrack
vnfs:
  guard:
    efficiency: 0.9
    mode: routed
    state: conntrack
    programs: [sh, nft, sleep]
    capabilities: [NET_ADMIN]
    files:
      /etc/nftables.conf:
        text: |
          flush ruleset
          table inet guard {
            chain forward {
              type filter hook forward priority filter; policy drop;
              ct state established,related accept
              iifname "in0" tcp dport { 80, 443, 5201 } tcp flags & (syn | ack) == syn accept
              iifname "in0" tcp dport 23 reject with tcp reset
              iifname "in0" icmp type echo-request accept
              iifname "in0" icmpv6 type echo-request accept
              udp dport 9 accept    # test traffic
            }
          }
    command: "nft -f /etc/nftables.conf && : > /ready && exec sleep infinity"
    ready: test -e /ready
substrate: {clos: {pods: 1, aggs_per_pod: 1, racks_per_pod: 1}}
chains:
  web: {ingress: core1, egress: core1, vnfs: [guard], rate: 500 Mbps, deviation: 20%, replies: 50%, deadline: 0.2 ms}
