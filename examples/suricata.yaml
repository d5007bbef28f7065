# Suricata inline, copying frames between the two interfaces and dropping a word. It needs Debian 13's package.
version: 1
name: suricata
vnfs:
  ips:
    efficiency: 0.5
    programs: [suricata, sh, grep]
    capabilities: [NET_ADMIN]
    files:
      /etc/ips.rules:
        text: |
          drop udp any any -> any any (msg:"a forbidden word"; content:"forbidden"; sid:1;)
      /etc/ips.yaml:
        text: |
          %YAML 1.1
          ---
          af-packet:
            - {interface: in0, copy-mode: ips, copy-iface: out0, cluster-id: 1, threads: 1, use-mmap: yes, defrag: no}
            - {interface: out0, copy-mode: ips, copy-iface: in0, cluster-id: 2, threads: 1, use-mmap: yes, defrag: no}
          runmode: workers
          # Its flows do not move with it, so it must take up connections that are already open.
          stream: {midstream: yes, midstream-policy: ignore}
          logging: {outputs: [{console: {enabled: yes}}, {file: {enabled: yes, filename: /suricata.log}}]}
    command: [suricata, -c, /etc/ips.yaml, -S, /etc/ips.rules, -l, /, --af-packet]
    ready: grep -qi "engine started" /suricata.log
substrate: {clos: {pods: 1, aggs_per_pod: 1, racks_per_pod: 1}}
chains:
  web: {ingress: core1, egress: core1, vnfs: [ips], rate: 500 Mbps, deviation: 20%, replies: 50%, deadline: 0.2 ms}
