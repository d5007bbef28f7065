"""Reads GraphML as a stream, so that limits apply before anything large exists."""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from orchestrator.importer.graph import MAX_DEPTH, MAX_VALUES, Attributes, Edge, Graph, Node, attribute_key

_LABELS = ("nodelabel", "edgelabel")  # yEd keeps labels among its graphics
_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*>")


@dataclass
class _Element:
    tag: str
    line: int
    given: dict[str, str]
    data: Attributes = field(default_factory=dict)


def parse_graphml(text: str, source: str) -> Graph:
    # The text is decoded already, and blank lines above a declaration would be an error.
    text = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    return _Reader(source).read(text)


class _Reader:
    def __init__(self, source: str) -> None:
        self._graph = Graph(source)
        self._open: list[_Element] = []
        self._names: dict[str, str] = {}  # of each key, by its id
        self._defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
        self._text: list[str] = []
        self._directed = False
        self._elements = self._graphs = 0
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.CharacterDataHandler = self._text.append
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.SkippedEntityHandler = lambda name, _: self._refuse(f'"&{name[:40]};" is not defined.')

    def read(self, text: str) -> Graph:
        if text.count("=") > 5 * MAX_VALUES:  # the parser would gather one element's attributes unasked
            raise self._graph.error(1, f"has more than the limit of {5 * MAX_VALUES:,} attributes.")
        try:
            self._parser.Parse(text.encode(errors="replace"), True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            hint = " Is the file cut short?" if cause in ("no element found", "unclosed token") else ""
            raise self._graph.error(error.lineno, f"is not valid XML: {cause}.{hint}") from None
        return self._graph

    def _refuse(self, cause: str) -> None:
        raise self._graph.error(self._parser.CurrentLineNumber, cause)

    def _doctype(self, name: str, system: str | None, public: str | None, has_declarations: bool) -> None:
        if has_declarations:
            self._refuse("declares XML entities or defaults, and the limit is none. Remove its DOCTYPE.")

    def _start(self, name: str, given: dict[str, str]) -> None:
        tag = name.rpartition(":")[2].lower()
        self._elements += 1
        if self._elements > MAX_VALUES:
            self._refuse(f"has more than the limit of {MAX_VALUES:,} elements.")
        if len(self._open) == MAX_DEPTH:
            self._refuse(f"is nested deeper than the limit of {MAX_DEPTH}.")
        if not self._open and tag != "graphml":
            self._refuse(f"is XML, but not GraphML: it begins with <{name[:40]}>.")
        if tag == "hyperedge":
            self._refuse("has a hyperedge. Draw it as a node with an edge to each end.")
        if tag == "graph" and len(self._open) == 1:
            self._graphs += 1
            if self._graphs > 1:
                self._refuse("a second graph starts here. Keep one per file.")
            self._directed = given.get("edgedefault", "").lower() == "directed"
        if self._open and self._open[-1].tag not in _LABELS:
            self._text.clear()
        self._open.append(_Element(tag, self._parser.CurrentLineNumber, given))

    def _end(self, name: str) -> None:
        element = self._open.pop()
        if self._open and self._open[-1].tag in _LABELS:
            return  # a label's text stands around its settings
        given, tag, text = element.given, element.tag, "".join(self._text).strip()
        self._text.clear()
        if tag == "data" and text and self._open:
            key = given.get("key", "")
            self._open[-1].data.setdefault(self._names.get(key) or attribute_key(key[:100]), text[:1000])
        elif tag == "default" and text:
            self._open[-1].data["default"] = text[:1000]
        elif tag in _LABELS and text:
            for owner in [each for each in self._open if each.tag in ("node", "edge")][-1:]:
                owner.data.setdefault("label", text[:1000])
        elif tag == "key":
            self._define(element)
        elif tag == "graph" and len(self._open) == 1:
            self._graph.attributes = element.data
        elif tag == "node":
            self._graph.add_node(Node(given.get("id", "").strip(), element.line, self._filled(element)))
        elif tag == "edge":
            directed = given.get("directed", str(self._directed)).lower() in ("true", "1")
            source, target = given.get("source", "").strip(), given.get("target", "").strip()
            self._graph.add_edge(Edge(source, target, directed, element.line, self._filled(element)))

    def _define(self, key: _Element) -> None:
        identifier = key.given.get("id", "")
        name = self._names[identifier] = attribute_key(key.given.get("attr.name", identifier)[:100])
        if self._graphs:
            self._refuse("defines a key after the graph. Move it above <graph>.")
        for kind, defaults in self._defaults.items():
            if "default" in key.data and key.given.get("for", "all") in (kind, "all"):
                defaults[name] = key.data["default"]
                if len(defaults) > 100:
                    self._refuse("has more than the limit of 100 keys with a default.")

    def _filled(self, element: _Element) -> Attributes:
        return self._defaults[element.tag] | element.data
