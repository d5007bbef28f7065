"""Header fields that pick out some traffic, and how two such matches compare. Pure."""

from dataclasses import dataclass, replace
from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network

Network = IPv4Network | IPv6Network
network = lru_cache(maxsize=4096)(ip_network)


@dataclass(frozen=True)
class HeaderMatch:
    """None matches anything."""

    protocol: str | None = None
    src: str | None = None
    dst: str | None = None
    src_port: int | None = None
    dst_port: int | None = None
    vlan: int | None = None  # 0 is untagged
    family: str | None = None  # "ipv4" or "ipv6", which a prefix also implies

    @property
    def ip_version(self) -> int | None:
        if prefix := self.src or self.dst:
            return 6 if ":" in prefix else 4
        return int(self.family[-1]) if self.family else None

    def or_ipv4(self) -> "HeaderMatch":
        """Only IPv4, unless it says otherwise."""
        return self if self.ip_version else replace(self, family="ipv4")

    def mirrored(self) -> "HeaderMatch":
        """The match for the replies to this traffic."""
        return replace(self, src=self.dst, dst=self.src, src_port=self.dst_port, dst_port=self.src_port)

    def narrowed(self, other: "HeaderMatch | None") -> "HeaderMatch":
        """With the fields that `other` names in place of its own."""
        named = {name: value for name, value in vars(other or self).items() if value is not None}
        if other and other.ip_version not in (None, self.ip_version):
            named = dict.fromkeys(("src", "dst", "family")) | named
        return replace(self, **named)

    def contains(self, other: "HeaderMatch") -> bool:
        return all(
            mine in (None, theirs) for mine, theirs in zip(self._exact, other._exact, strict=True)
        ) and all(
            mine is None or (theirs is not None and mine.overlaps(theirs) and _bits(mine) <= _bits(theirs))
            for mine, theirs in zip(self._prefixes, other._prefixes, strict=True)
        )

    def overlaps(self, other: "HeaderMatch") -> bool:
        return all(
            None in pair or pair[0] == pair[1] for pair in zip(self._exact, other._exact, strict=True)
        ) and all(
            mine is None or theirs is None or mine.overlaps(theirs)
            for mine, theirs in zip(self._prefixes, other._prefixes, strict=True)
        )

    @property
    def precedence(self) -> tuple[int, ...]:
        """Of two matches that overlap, the greater wins. Only equal ones tie, and an inner one is greater."""
        src, dst = map(_bits, self._prefixes)
        tagged, one_version = self.vlan is not None, self.ip_version is not None
        return tagged, self.transport_fields, src + dst, self.dst_port is not None, dst, one_version

    @property
    def transport_fields(self) -> int:
        return sum(each is not None for each in (self.protocol, self.src_port, self.dst_port))

    @property
    def prefix_bits(self) -> int:
        return sum(map(_bits, self._prefixes))

    @property
    def _exact(self) -> tuple[object, ...]:
        return self.ip_version, self.vlan, self.protocol, self.src_port, self.dst_port

    @property
    def _prefixes(self) -> list[Network | None]:
        """A prefix of no bits is none."""
        return [network(each) if each and network(each).prefixlen else None for each in (self.src, self.dst)]


def _bits(prefix: Network | None) -> int:
    return prefix.prefixlen if prefix else 0
