// Names come from users and from the air. They enter the page only as text nodes, never as markup.
"use strict";

const REFRESH_MS = 1000;
const MOST_LABELS = 60;
const byId = (id) => document.getElementById(id);
const span = (band) => `${band.low_mhz}–${band.high_mhz} MHz`;
let latest = null;
let answeredAt = null;

function make(tag, attributes = {}, ...children) {
  const drawn = ["line", "circle", "text", "title"].includes(tag);
  const element = drawn ? document.createElementNS(byId("graph").namespaceURI, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.map((child) => child ?? ""));
  return element;
}

function fill(id, headers, rows) {
  const row = (tag, cells) => make("tr", {}, ...cells.map((cell) => (cell instanceof Node ? cell : make(tag, {}, cell))));
  byId(id).replaceChildren(row("th", headers), ...rows.map((cells) => row("td", cells)));
}

function byAp(bands) {
  const groups = new Map();
  for (const band of bands) groups.set(band.ap, [...(groups.get(band.ap) ?? []), band]);
  return groups;
}

function showSummary(status) {
  const working = status.agents.filter((agent) => !["offline", "never-heard"].includes(agent.health)).length;
  const open = status.channels.filter((channel) => channel.state === "open").length;
  const { kind, failure } = status.database;
  const parts = [
    status.simulated && "Simulated",
    `${working} of ${status.agents.length} agents online`,
    `${open} of ${status.channels.length} channels open`,
    `${status.grants.length} grants`,
    `database: ${failure || kind}`,
    status.quiet && "quiet period",
  ];
  document.title = `${status.site} · wsradio`;
  byId("site").textContent = status.site;
  byId("summary").textContent = parts.filter(Boolean).join(" · ");
}

function showSpectrum(status) {
  const [grants, radios] = [byAp(status.grants), byAp(status.radios)];
  const inside = (band, channel) => band.low_mhz < channel.high_mhz && channel.low_mhz < band.high_mhz;
  const rows = status.agents.map((agent) => {
    const layers = { "on-air": radios.get(agent.ap), granted: grants.get(agent.ap), waiting: agent.waiting };
    const cells = [make("th", { title: agent.ap }, agent.ap)];
    let previous = null;
    for (const channel of status.channels) {
      const under = Object.entries(layers).map(([kind, bands]) => [kind, bands?.find((band) => inside(band, channel))]);
      const [kind, band] = under.find(([, found]) => found) ?? [channel.state, null];
      if (band && band === previous) cells.at(-1).colSpan += 1;
      else if (band) cells.push(make("td", { class: kind, title: span(band) }, `${band.power_dbm} dBm`));
      else cells.push(make("td", { class: kind }));
      previous = band;
    }
    return cells;
  });
  const headers = status.channels.map((channel) =>
    make("th", { class: channel.state, title: `${span(channel)} ${channel.reason}`.trim() }, channel.channel, make("br"), channel.incumbent ?? channel.state),
  );
  fill("spectrum", ["", ...headers], rows);
}

function showAgents(status) {
  const row = (agent) => [
    agent.ap,
    make("td", { class: agent.health }, agent.health),
    agent.report_age_s === null ? "" : `${agent.report_age_s.toFixed(1)} s ago`,
    make("td", { title: agent.clients.join(", ") }, agent.clients.length),
    agent.demand_mbps,
    agent.rate_mbps,
  ];
  const note = (agent) => (agent.note ? [[make("td", { colspan: 6, class: "note" }, agent.note)]] : []);
  const rows = status.agents.flatMap((agent) => [row(agent), ...note(agent)]);
  fill("agents", ["Access point", "Health", "Heard", "Clients", "Asks, Mbit/s", "Has (predicted)"], rows);
}

function placeAgents(agents) {
  // On a ring, unless the site file gives every position.
  const ring = (index) => [2 * Math.sin((2 * Math.PI * index) / agents.length), Math.cos((2 * Math.PI * index) / agents.length)];
  const placed = agents.every((agent) => agent.position_m);
  const points = agents.map((agent, index) => (placed ? agent.position_m : ring(index)));
  const [[left, right], [bottom, top]] = [0, 1].map((axis) => [Math.min, Math.max].map((end) => end(...points.map((point) => point[axis]))));
  const scale = Math.min(480 / (right - left || 1), 250 / (top - bottom || 1));
  const toPage = ([x, y]) => [300 + (x - (left + right) / 2) * scale, 170 - (y - (bottom + top) / 2) * scale];
  return new Map(agents.map((agent, index) => [agent.ap, toPage(points[index])]));
}

function showGraph(status) {
  const chooser = byId("whitespace");
  const names = status.whitespaces.map(span);
  if (names.join() !== [...chooser.options].map((option) => option.value).join()) {
    chooser.replaceChildren(...names.map((name) => make("option", {}, name)));
  }
  chooser.hidden = !names.length;
  const places = placeAgents(status.agents);
  const graph = byId("graph");
  graph.replaceChildren();
  const space = status.whitespaces[chooser.selectedIndex];
  const key = (pair) => JSON.stringify([...pair].sort());
  const measured = new Set(space?.measured_conflicts.map(key));
  for (const pair of space?.conflicts ?? []) {
    const [one, other] = pair.map((name) => places.get(name));
    const kind = measured.has(key(pair)) ? "measured" : "assumed";
    const title = make("title", {}, `${pair.join(" and ")}: ${kind}`);
    if (one && other) graph.append(make("line", { class: kind, x1: one[0], y1: one[1], x2: other[0], y2: other[1] }, title));
  }
  const assumed = (space?.conflict_count ?? 0) - measured.size;
  byId("conflict-key").textContent = space ? `Solid: ${measured.size} measured. Dashed: ${assumed} assumed. Parted by probes: ${space.parted.length}.` : "";
  const few = status.agents.length <= MOST_LABELS;
  for (const agent of status.agents) {
    const [x, y] = places.get(agent.ap);
    const down = !["ok", "checking"].includes(agent.health);
    graph.append(make("circle", { cx: x, cy: y, r: few ? 8 : 2.5, class: down ? "down" : "" }, make("title", {}, agent.ap)));
    if (few) graph.append(make("text", { x, y: y - 14 }, agent.ap));
  }
  byId("warnings").replaceChildren(...status.warnings.map((warning) => make("li", {}, warning)));
}

function showEvents(status) {
  const rows = [...status.events].reverse().map((event) => [
    event.time_utc.slice(0, 19).replace("T", " "),
    event.kind,
    event.ap,
    event.low_mhz ? `${span(event)}, ${event.power_dbm} dBm` : "",
    event.reason,
  ]);
  fill("events", ["UTC", "Event", "Access point", "Band", "Why"], rows);
}

async function refresh() {
  let answered = true;
  try {
    latest = await (await fetch("status.json", { signal: AbortSignal.timeout(10000) })).json();
    answeredAt = new Date();
  } catch {
    answered = false;
  }
  setTimeout(refresh, REFRESH_MS);
  const since = answeredAt ? ` This is how things stood at ${answeredAt.toLocaleTimeString()}.` : "";
  byId("stale").textContent = answered ? "" : `The controller does not answer.${since}`;
  byId("stale").hidden = answered;
  document.body.classList.toggle("stale", !answered);
  if (answered) for (const show of [showSummary, showSpectrum, showAgents, showGraph, showEvents]) show(latest);
}

byId("whitespace").addEventListener("change", () => showGraph(latest));
refresh();
