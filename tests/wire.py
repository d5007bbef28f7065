"""Raw frames on a host's eth0, as lines of hexadecimal. It shares no code with the project.

`send FRAME…` sends them. `listen` prints each frame that comes in, VLAN tag and all, until its input closes.
"""

import select
import socket
import struct
import sys

SOL_PACKET, AUXDATA, HAS_VLAN = 263, 8, 1 << 4

wire = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
wire.setsockopt(SOL_PACKET, AUXDATA, 1)
wire.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE
wire.bind(("eth0", 3))
if sys.argv[1] == "send":
    for text in sys.argv[2:]:
        wire.send(bytes.fromhex(text))
    sys.exit()
print(flush=True)
while wire in select.select([wire, sys.stdin], [], [])[0]:
    frame, ((_, _, details),), _, address = wire.recvmsg(1 << 16, 64)
    status, control, kind = struct.unpack("I12xHH", details)
    tag = struct.pack("!HH", kind, control) if status & HAS_VLAN else b""
    if address[2] != socket.PACKET_OUTGOING:
        print((frame[:12] + tag + frame[12:]).hex(), flush=True)
