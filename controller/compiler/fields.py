"""A header match as OpenFlow fields, spelt as a switch reports them."""

import ipaddress

from controller.frames import PROTOCOL_NUMBERS
from controller.headers import HeaderMatch
from controller.rules import Value


def header_fields(match: HeaderMatch) -> dict[str, Value]:
    fields: dict[str, Value] = {"eth_type": 0x0800}
    if match.protocol:
        fields["ip_proto"] = PROTOCOL_NUMBERS[match.protocol]
    for name, prefix in (("ipv4_src", match.src), ("ipv4_dst", match.dst)):
        network = ipaddress.IPv4Network(prefix or "0.0.0.0/0")
        # Spelt as a switch reports it: no field for /0, and no mask for /32.
        if network.prefixlen:
            address = str(network.network_address)
            fields[name] = address if network.prefixlen == 32 else (address, str(network.netmask))
    for end, port in (("src", match.src_port), ("dst", match.dst_port)):
        if port:
            fields[f"{match.protocol}_{end}"] = port
    return fields
