// The event log, newest first.

import { byId, html } from "./dom.js";
import { clock } from "./format.js";

const MOST_CHANGES = 2;
let shown = null;

function entry({ time, kind, reason, message, changes, seconds }) {
  const listed = changes.length > MOST_CHANGES + 1 ? [...changes.slice(0, MOST_CHANGES), `${changes.length - MOST_CHANGES} more`] : changes;
  const took = seconds == null ? [] : [`took ${seconds.toFixed(2)} s`];
  const details = [...listed, ...took].join(" · ");
  return html(
    "li",
    { class: kind },
    html("time", {}, clock(time)),
    html("span", { class: "reason clip", title: `${kind}: ${reason}` }, reason.replaceAll(/[-_]/g, " ")),
    html("p", {}, message, " ", html("span", { class: "changes", title: changes.join("\n") }, details)),
  );
}

export function showTimeline({ events }) {
  if (events === shown) return;
  shown = events;
  byId("timeline").replaceChildren(...events.map(entry).reverse());
}
