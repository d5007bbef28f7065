"""A picture of a plan on its fabric."""

import io
import os
import warnings
from pathlib import Path

from orchestrator.formats.text import write_atomically
from orchestrator.model.errors import InputError, NoPlanError
from orchestrator.model.plan import Plan
from orchestrator.model.scenario import Scenario
from orchestrator.model.shape import shape_faults

# Without dates in it, one plan always gives the same file.
_METADATA: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_STYLE = {"text.parse_math": False, "svg.hashsalt": "headroom", "font.size": 9}


def picture_format(path: Path) -> str:
    """The format that a file's name asks for. Call it first to refuse a bad name before planning."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _METADATA:
        raise InputError(f"{path}: a picture's name must end in .png, .svg or .pdf.")
    return kind


def draw_plan(scenario: Scenario, plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write the picture as PNG, SVG or PDF, by the path's suffix."""
    import matplotlib.style

    from headroom.drawing.picture import picture

    kind = picture_format(Path(path))
    if not plan.found:
        raise NoPlanError(f"There is no plan to draw. {plan.reason or ''}".strip())
    if fault := next(iter(shape_faults(scenario, plan)), None):
        raise NoPlanError(f"The plan cannot be drawn on this scenario: {fault}.")
    content = io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the name is drawn with a box in its place
        picture(scenario, plan).savefig(content, format=kind, dpi=130, metadata=_METADATA[kind])
    write_atomically(Path(path), content.getvalue())
