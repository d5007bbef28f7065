"""Writes measured figures into a scenario's text, keeping its comments and layout where it can."""

import contextlib
from pathlib import Path
from typing import Any

import yaml

from orchestrator.formats.fields import plain_key
from orchestrator.formats.scenario.editor import follow_files
from orchestrator.formats.scenario.reader import parse_scenario
from orchestrator.formats.scenario.writer import scenario_document, scenario_json
from orchestrator.formats.yaml.document import parse_document
from orchestrator.formats.yaml.editor import Editor
from orchestrator.formats.yaml.writer import block_text
from orchestrator.model.errors import InputError
from orchestrator.model.scenario import Scenario


def calibrated_text(text: str, source: Path, target: Path, wanted: Scenario) -> str:
    """The text of `source`, as it must read at `target`. What cannot be edited is written out anew."""
    if target.suffix.lower() == ".json":
        return scenario_json(wanted, indent=2)
    document = scenario_document(wanted)
    with contextlib.suppress(InputError, yaml.YAMLError):
        editor = Editor(text)
        vnfs = editor.root.get("vnfs")
        for name, vnf in vnfs.entries.items() if vnfs else ():
            if name in wanted.vnfs:
                editor.set(vnf, {"efficiency": wanted.vnfs[name].efficiency})
        _set_core_rates(editor, parse_document(text, str(source)).data, document["substrate"]["servers"])
        follow_files(editor, source.parent, target.parent)
        if parse_scenario(editor.text(), str(source), target.parent) == wanted:
            return editor.text()
    return block_text(document)


def _set_core_rates(editor: Editor, stated: dict[str, Any], servers: dict[str, dict[str, Any]]) -> None:
    substrate = editor.root.get("substrate")
    listed = section.entries if substrate and (section := substrate.get("servers")) else {}
    if listed.keys() == servers.keys():
        for name, server in listed.items():
            editor.set(server, {"core_rate": servers[name]["core_rate"]})
        return
    # A Clos fabric's servers are not written out, so they are laid over it.
    parts = next(value for key, value in stated.items() if plain_key(key) == "substrate")
    kept = {key: _with_numbers(value) for key, value in parts.items() if plain_key(key) != "servers"}
    editor.set_section("substrate", kept | {"servers": servers})


def _with_numbers(value: Any) -> Any:
    """A document's scalars are all text, which would be written in quotes."""
    if isinstance(value, dict):
        return {key: _with_numbers(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_with_numbers(each) for each in value]
    return int(value) if isinstance(value, str) and value.isascii() and value.isdigit() else value
