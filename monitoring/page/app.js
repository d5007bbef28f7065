// Joins the feed to the parts of the page.

import { Chains } from "./chains.js";
import { recent } from "./chart.js";
import { Controls } from "./controls.js";
import { byId, setText } from "./dom.js";
import { Fabric } from "./fabric.js";
import { Feed } from "./feed.js";
import { showSummary } from "./summary.js";
import { showTimeline } from "./timeline.js";

let focused = null; // the one chain whose path is shown

const controls = new Controls();
const fabric = new Fabric((between) => feed.status.lab && controls.toggleLink(between));
const chains = new Chains({
  surge: (name, button) => controls.surge(feed, name, button),
  focus: (name) => {
    focused = focused === name ? null : name;
    show();
  },
});
const feed = new Feed(show);

function show() {
  document.body.classList.toggle("live", feed.live);
  setText(byId("connection"), feed.live ? "Live" : "The daemon does not answer. Trying again…");
  if (!feed.status) return;
  if (!Object.hasOwn(feed.scenario.chains, focused)) focused = null;
  const period = recent(feed);
  controls.show(feed);
  showSummary(feed, period);
  fabric.show(feed, focused);
  chains.show(feed, period, focused);
  showTimeline(feed);
}

addEventListener("resize", () => feed.status && show());
