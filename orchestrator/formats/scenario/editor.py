"""Writes a fitted envelope into a scenario's text, keeping its comments and layout."""

import math
import os
from dataclasses import replace
from pathlib import Path

import yaml

from orchestrator.formats.scenario.reader import parse_scenario
from orchestrator.formats.scenario.writer import demand_document, schedule_document
from orchestrator.formats.yaml.editor import Editor
from orchestrator.model.envelope import Envelope
from orchestrator.model.errors import InputError
from orchestrator.model.scenario import Scenario
from orchestrator.model.schedule import Schedule


def with_fit(text: str, source: Path, target: Path, envelope: Envelope, schedule: Schedule | None) -> str:
    """The text of `source`, as it must read at `target`. Without a schedule, any that it has is kept."""
    stated = parse_scenario(text, str(source), source.parent)
    wanted = stated.with_envelope(envelope)
    try:
        editor = Editor(text)
        editor.set(editor.root, {"gamma": envelope.gamma}, after=("packet_size", "name", "version"))
        _set_demands(editor, wanted, list(envelope.demands))
        if schedule:
            editor.set_section("schedule", schedule_document(schedule))
        follow_files(editor, source.parent, target.parent)
        result = parse_scenario(text := editor.text(), str(source), target.parent)
        # A chain that merges a fitted one has changed with it, and is put back.
        if strayed := _strayed(result, wanted):
            _set_demands(editor := Editor(text), wanted, strayed)
            result = parse_scenario(text := editor.text(), str(source), target.parent)
        same = replace(result.with_envelope(wanted.envelope), schedule=wanted.schedule) == wanted
        if same and not _strayed(result, wanted) and result.gamma == wanted.gamma:
            return text
    except (InputError, yaml.YAMLError):
        pass
    raise InputError(f'{source}: cannot be edited in place. Write out "chains" without YAML aliases.')


def _set_demands(editor: Editor, scenario: Scenario, names: list[str]) -> None:
    chains = editor.root.get("chains")
    entries, demands = chains.entries if chains else {}, scenario.envelope.demands
    for name in names:
        if name in entries:
            editor.set(entries[name], demand_document(demands[name]), after=("rate",))


def _strayed(result: Scenario, wanted: Scenario) -> list[str]:
    return [
        name
        for name, chain in wanted.chains.items()
        if not math.isclose(result.chains[name].rate, chain.rate)
        or not math.isclose(result.chains[name].deviation, chain.deviation)
    ]


def follow_files(editor: Editor, old: Path, new: Path) -> None:
    """A VNF's files are named relative to the scenario."""
    if old.resolve() == new.resolve() or not (vnfs := editor.root.get("vnfs")):
        return
    for vnf in vnfs.entries.values():
        for file in files.entries.values() if (files := vnf.get("files")) else ():
            if (origin := file.get("from")) and isinstance(origin.event, yaml.ScalarEvent):
                editor.replace(origin, os.path.relpath((old / origin.event.value).resolve(), new.resolve()))
