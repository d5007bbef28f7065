"""One colour for each chain and each policy, wherever it is drawn. The live page has the same."""

CHAINS = ("#2563eb", "#e07b00", "#0d9488", "#9333ea", "#65a30d", "#e0529c", "#0ea5e9", "#9a6a3a", "#64748b")
POLICIES = {"proactive": "#2563eb", "reactive": "#e07b00"}


def chain_colour(index: int) -> str:
    return CHAINS[index % len(CHAINS)]
