# HAProxy: it ends HTTP connections to port 80, refuses /admin, and opens its own to the server.
version: 1
name: haproxy
vnfs:
  proxy:
    efficiency: 0.6
    mode: proxy    # all TCP is delivered to the program, whatever its destination. The rest is routed.
    programs: [haproxy, sh]
    capabilities: [NET_BIND_SERVICE]
    files:
      /etc/haproxy.cfg:
        text: |
          global
            maxconn 1000
            nbthread 1
            stats socket /ready    # made after the ports are bound
          defaults
            mode http
            timeout connect 10s
            timeout client 60s
            timeout server 60s
          listen web
            bind :::80 v4v6
            option forwardfor
            http-request deny if { path_beg /admin }
            server origin 0.0.0.0    # the address and port that the client asked for
    command: [haproxy, -db, -f, /etc/haproxy.cfg]
    ready: test -e /ready
substrate: {clos: {pods: 1, aggs_per_pod: 1, racks_per_pod: 1}}
chains:
  web: {ingress: core1, egress: core1, vnfs: [proxy], rate: 500 Mbps, deviation: 20%, replies: 50%, deadline: 0.2 ms}
