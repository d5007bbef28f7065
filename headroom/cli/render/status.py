"""The running state, and a change to it, for a person to read."""

from headroom.cli.render.output import out, table
from orchestrator.daemon.views import ApplyResult, Status
from orchestrator.model.units import format_percentile, format_rate


def _milliseconds(value: float | None) -> str:
    return "-" if value is None else f"{value:.3g} ms"


def print_status(status: Status) -> None:
    state = "converged" if status.converged else status.activity or "not converged"
    mode = f"scale {status.scale:g}" if status.scale else "native"
    usage = "unknown" if status.envelope_usage is None else f"{status.envelope_usage:.2f}"
    out.print(f"{status.scenario}: {state} ({status.policy}, {status.algorithm}, {mode})")
    out.print(f"Live page: {status.url}")
    out.print(
        f"Γ used: {usage} of {status.gamma:g}. Reprovisionings: {status.reprovisions}. "
        f"Power: {status.power_w or 0:,.0f} W (the model's estimate).\n"
    )
    chains = table("Chain", "State", ">Rate", ">Planned up to", ">Delay", ">Deadline", "Sink")
    for name, chain in status.chains.items():
        chains.add_row(
            name,
            chain.state,
            "-" if chain.rate_bps is None else format_rate(chain.rate_bps),
            format_rate(chain.nominal_bps + min(1.0, status.gamma) * chain.deviation_bps),
            _milliseconds(chain.delay_ms),
            _milliseconds(chain.deadline_ms)
            + (f" at {format_percentile(chain.percentile)}" if chain.percentile else ""),
            "\n".join(filter(None, (chain.sink_ip, chain.sink_ip6))) or "-",
        )
    out.print(chains, "")
    instances = table("Server", "VNF", ">Cores", "State", "Container")
    for each in sorted(status.instances, key=lambda each: (len(each.server), each.server)):
        instances.add_row(
            each.server, each.vnf, str(each.cores), "up" if each.answering else "down", each.container
        )
    out.print(instances)
    failed = [
        *status.failed_nodes,
        *(f"the link between {one} and {other}" for one, other in status.failed_links),
    ]
    for warning in (*([f"Failed: {', '.join(failed)}."] if failed else []), *status.warnings):
        out.print(f"Warning: {warning}", style="yellow")


def print_result(result: ApplyResult, dry_run: bool) -> None:
    if not result.changes:
        out.print(
            "Nothing that is deployed would change."
            if dry_run
            else "In force. Nothing deployed had to change."
        )
    else:
        out.print("This would:" if dry_run else "In force. The changes:")
    for line in (*(f"  {change}" for change in result.changes), *result.notes):
        out.print(line)
    out.print(f"Power: {result.plan['power_w']:,.0f} W (the model's estimate).")
