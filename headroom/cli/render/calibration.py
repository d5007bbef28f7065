"""What `headroom calibrate` shows."""

from typing import Any

from headroom.cli.render.output import out, table
from orchestrator.model.units import format_rate
from testbed.calibration.campaign import Calibration
from testbed.calibration.measurement import TOLERANCE, Measurement

IDLE_ENOUGH = 0.95


def print_calibration(result: Calibration) -> None:
    if curves := [each for each in result.measurements if each.points]:
        _print_delays(curves)
    rates = table("VNF", ">Rate per core", ">Efficiency", ">Fixed delay", ">Model holds up to")
    for each in result.measurements:
        rate = ("over " if each.outran_meter else "") + format_rate(each.rate_per_core)
        fit = (_microseconds(each.fixed_delay), f"{each.holds_up_to:.0%} load") if each.points else ("-", "-")
        rates.add_row(each.vnf, rate, f"{result.scenario.vnfs[each.vnf].efficiency:g}", *fit)
    out.print(rates)
    cores = (
        f"{format_rate(result.scenario.servers[name].core_rate)} on {name}"
        for name in (result.server, *result.speeds)
    )
    out.print(f"\nCore rate: {', '.join(cores)}.")
    if curves:
        out.print(
            f"The model holds while the mean delay is within {TOLERANCE - 1:.0%} of its own plus the fixed "
            "delay. It leaves the fixed delay out, so take that off your deadlines."
        )
    for each in result.measurements:
        if each.outran_meter:
            out.print(f'"{each.vnf}" passed all that the meter could send, so its rate is a lower bound.')
    if (share := min(each.cpu_share for each in result.measurements)) < IDLE_ENOUGH:
        out.print(
            f"Other work took up to {1 - share:.0%} of the meter's CPU. Measure again on an idle machine."
        )


def _print_delays(measurements: list[Measurement]) -> None:
    rows = table("VNF", ">Load", ">Mean delay", ">Model", ">Mean / (model + fixed)", ">99th pct.", ">Lost")
    for each in measurements:
        for number, point in enumerate(each.points):
            rows.add_row(
                "" if number else each.vnf,
                f"{point.load:.0%}",
                _microseconds(point.mean),
                _microseconds(point.model),
                f"{point.mean / (point.model + each.fixed_delay):.2f}",
                _microseconds(point.p99),
                f"{point.lost:.1%}",
            )
    out.print(rows, "")


def _microseconds(seconds: float) -> str:
    return f"{seconds * 1e6:,.0f} µs"


def calibration_document(result: Calibration) -> dict[str, Any]:
    return {
        "server": result.server,
        "core_rate_bps": {name: server.core_rate for name, server in result.scenario.servers.items()},
        "vnfs": {
            each.vnf: {
                "cores": each.cores,
                "rate_per_core_bps": round(each.rate_per_core),
                "meter_cpu_share": round(each.cpu_share, 3),
                "lower_bound": each.outran_meter,
                "efficiency": result.scenario.vnfs[each.vnf].efficiency,
                "fixed_delay_ms": each.fixed_delay * 1e3 if each.points else None,
                "model_holds_up_to": each.holds_up_to if each.points else None,
                "points": [
                    {
                        "load": point.load,
                        "mean_delay_ms": point.mean * 1e3,
                        "p99_delay_ms": point.p99 * 1e3,
                        "model_delay_ms": point.model * 1e3,
                        "lost_fraction": point.lost,
                    }
                    for point in each.points
                ],
            }
            for each in result.measurements
        },
    }
