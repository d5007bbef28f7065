# A VNF that is not Headroom's: Debian's nftables, filtering on a Linux bridge.
version: 1
name: nftables
vnfs:
  nft:
    efficiency: 0.9
    # The image is made of these programs of this machine. `image: NAME` takes a Docker image instead.
    programs: [sh, ip, nft, sleep]
    capabilities: [NET_ADMIN]
    environment: {BLOCKED_PORT: 23}
    files:
      /etc/nftables.conf:
        text: |
          table bridge guard {
            chain forward {
              type filter hook forward priority filter; policy accept;
              tcp dport $blocked counter drop
            }
          }
      /bin/start:
        text: |
          #!/bin/sh -e
          nft --define blocked="$BLOCKED_PORT" --file /etc/nftables.conf
          ip link add br0 type bridge mcast_snooping 0
          ip link set "$HEADROOM_IN" master br0
          ip link set "$HEADROOM_OUT" master br0
          ip link set br0 up
          : > /ready
          exec sleep infinity
    command: [/bin/start]
    ready: test -e /ready
  tm: {efficiency: 1.0}
substrate: {clos: {pods: 1, aggs_per_pod: 1, racks_per_pod: 1}}
chains:
  web: {ingress: core1, egress: core1, vnfs: [nft, tm], rate: 500 Mbps, deviation: 20%, deadline: 0.2 ms}
