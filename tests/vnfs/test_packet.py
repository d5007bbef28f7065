import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.vnfs.frames import frame, packet
from vnfs.functions import FUNCTIONS
from vnfs.packet import parse


@pytest.mark.parametrize("options", [b"", b"\x01" * 8])
@pytest.mark.parametrize(
    ("protocol", "flow"),
    [
        ("tcp", "tcp 10.0.0.1:4000 > 10.0.0.2:53"),
        ("udp", "udp 10.0.0.1:4000 > 10.0.0.2:53"),
        ("icmp", "icmp 10.0.0.1 > 10.0.0.2"),
    ],
)
def test_the_flow_and_payload_are_found_behind_any_options(protocol, flow, options):
    parsed = packet(protocol, payload=b"hello", options=options)
    assert (str(parsed.flow), parsed.payload) == (flow, b"hello")


def test_ethernet_padding_is_not_payload():
    assert parse(frame(payload=b"hi").ljust(60, b"\0")).payload == b"hi"


def test_a_later_fragment_has_no_ports():
    parsed = packet(payload=b"the rest of it", fragment=185)
    assert (parsed.flow.dst_port, parsed.payload) == (0, b"the rest of it")


def test_what_is_not_whole_ipv4_is_unreadable():
    whole = frame("tcp")
    assert parse(whole[:12] + b"\x86\xdd" + whole[14:]) is None
    assert [length for length in range(54) if parse(whole[:length])] == []


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["tcp", "udp", "icmp"]),
    st.binary(max_size=40),
    st.dictionaries(st.integers(14, 41), st.integers(0, 255), max_size=4),
)
def test_no_damaged_frame_stops_a_function(protocol, payload, damage):
    damaged = bytes(damage.get(at, byte) for at, byte in enumerate(frame(protocol, payload=payload)))
    if parsed := parse(damaged):
        assert all(function({}).passes(parsed) for function in FUNCTIONS.values())
