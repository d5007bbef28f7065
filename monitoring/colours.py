"""One colour for each chain and each policy, wherever it is drawn. The live page has the same."""

CHAINS = ("#2563eb", "#e07b00", "#0d9488", "#9333ea", "#65a30d", "#e0529c", "#0ea5e9", "#9a6a3a", "#64748b")
POLICIES = {
    "proactive": "#2563eb",
    "reactive": "#e07b00",
    "static": "#475569",
    "hpa": "#9333ea",
    "vpa": "#0d9488",
    "oracle": "#65a30d",
}
_OTHER_POLICIES = ("#e0529c", "#9a6a3a", "#0ea5e9")


def chain_colour(index: int) -> str:
    return CHAINS[index % len(CHAINS)]


def policy_colour(name: str, rank: int = 0) -> str:
    """Parameters after the name do not change it. `rank` tells users' policies apart."""
    return POLICIES.get(name.partition(":")[0], _OTHER_POLICIES[rank % len(_OTHER_POLICIES)])
