"""A file just past each stated limit, and words of the message that must refuse it."""

import gzip

HEAD = "vnfs: {fw: {efficiency: 1}}\n"
CLOS = "substrate: {clos: {pods: 1}}\n"
CHAIN = "{ingress: core1, egress: core1, vnfs: [fw], rate: 1 Gbps, deadline: 1 ms}"
SERVER = "{cores: 1, core_rate: 1 Gbps, idle_power: 1 W, max_power: 2 W}"
ONE_CHAIN = f"chains: {{web: {CHAIN}}}\n"


def each(line, count):
    return "".join(line.replace("@", str(number)) for number in range(count))


def graphml(body):
    return f"<graphml><graph>{body}</graph></graphml>"


def doubling_aliases():
    return "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


def doubling_entities():
    entities = "".join(f'<!ENTITY e{n + 1} "&e{n};&e{n};">' for n in range(60))
    return f'<!DOCTYPE graphml [<!ENTITY e0 "x">{entities}]>' + graphml('<node id="&e60;"/>')


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


OVERSIZED = {
    ("scenario", "size"): (lambda: "#" * (4 * 2**20 + 1), "limit of 4 MiB"),
    ("scenario", "nesting"): (lambda: "[" * 2_000_000, "limit of 32"),
    ("scenario", "aliases"): (doubling_aliases, "counting aliases"),
    ("scenario", "values"): (lambda: "[" + "1," * 2_000_000 + "]", "limit of 300,000 values"),
    ("scenario", "nodes"): (
        lambda: HEAD + ONE_CHAIN + "substrate:\n servers:\n" + each(f"  s@: {SERVER}\n", 29_000),
        "limit of 5,000",
    ),
    ("scenario", "links"): (
        lambda: (
            HEAD
            + ONE_CHAIN
            + "substrate:\n links:\n"
            + each(" - {between: [a, b], capacity: 1 bps}\n", 30_001)
        ),
        "limit of 30,000",
    ),
    ("scenario", "fabric"): (
        lambda: HEAD + ONE_CHAIN + "substrate: {clos: {pods: 1000000}}",
        "limit of 5,000",
    ),
    ("scenario", "chains"): (
        lambda: HEAD + CLOS + "chains:\n" + each(f" c@: {CHAIN}\n", 22_000),
        "limit of 1,000",
    ),
    ("scenario", "chain length"): (
        lambda: HEAD + CLOS + ONE_CHAIN.replace("[fw]", "[" + "fw," * 33 + "]"),
        "limit of 32",
    ),
    ("trace", "size"): (lambda: "0" * (64 * 2**20 + 1), "limit of 64 MiB"),
    ("trace", "rows"): (lambda: "time,web [bps]\n" + "0,1\n" * 1_500_001, "limit of 1,500,000 rows"),
    ("trace", "columns"): (lambda: "time,web [bps]" + ",x" * 5_001 + "\n0,1\n", "5,000 columns"),
    ("trace", "line"): (
        lambda: "time,web [bps]\n" + "0,1\n" * 1_000_000 + "1" * 1_000_001,
        "limit of 1,000,000 characters",
    ),
    ("trace", "unpacked size"): (
        lambda: gzip.compress(b"0" * 2**20) * 4096,
        "unpacks to more than the limit of 64",
    ),
    ("trace", "series"): (lambda: "time,series,value\n" + each("0,s@,1\n", 20_001), "limit of 20,000 series"),
    ("trace", "rrdtool rows"): (lambda: "web\n" + "1700000000: 1\n" * 1_500_001, "limit of 1,500,000 rows"),
    ("trace", "JSON points"): (lambda: '{"values": [' + '[1,"1"],' * 1_500_001, "limit of 1,500,000 rows"),
    ("trace", "JSON nesting"): (lambda: '{"data":' * 1_000_000, "nested too deeply"),
    ("topology", "size"): (lambda: " " * (16 * 2**20 + 1), "limit of 16 MiB"),
    ("topology", "XML entities"): (doubling_entities, "XML entities"),
    ("topology", "XML nesting"): (lambda: graphml("<a>" * 1_000_000), "limit of 32"),
    ("topology", "XML elements"): (lambda: graphml("<a/>" * 1_000_000), "limit of 250,000"),
    ("topology", "XML attributes"): (lambda: graphml("<a" + ' a=""' * 2_000_001 + "/>"), "attributes"),
    ("topology", "GML nesting"): (lambda: "graph [" + " a [" * 1_000_000, "limit of 32"),
    ("topology", "GML values"): (lambda: "graph [" + " a 1" * 1_000_000, "limit of 250,000"),
    ("topology", "JSON nesting"): (lambda: '{"nodes":' * 200_000, "nested too deeply"),
    ("topology", "JSON values"): (lambda: '{"nodes": [' + "[]," * 5_000_000, "limit of 250,000"),
    ("topology", "JSON nodes"): (
        lambda: '{"links": [], "nodes": [' + each("@,", 4_001) + '"x"]}',
        "4,000 nodes",
    ),
    ("topology", "nodes"): (lambda: graphml(each('<node id="@"/>', 4_001)), "limit of 4,000 nodes"),
    ("topology", "edges"): (lambda: "graph [" + "edge [source 1 target 2]" * 25_001, "limit of 25,000 edges"),
}
