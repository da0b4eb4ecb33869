// Lays a view out, and on the dashboard fetches the next one.

const FIRST_CARDS = 10;
const REFRESH_MILLISECONDS = 2000;
const choice = { stream: null, label: null, model: null, allCards: false, allIncidents: false, revealed: 0 };
const drawnFrom = new Map();
let view = JSON.parse(byId("view").textContent);

/** A part is drawn again only when its data changed, so that a refresh spares selections and open menus. */
function part(id, data, draw) {
  const text = JSON.stringify(data);
  if (drawnFrom.get(id) !== text) draw(byId(id));
  drawnFrom.set(id, text);
}

function choose(changes) {
  Object.assign(choice, changes);
  show();
}

function show() {
  const { lead, answer, streams, alarms } = view;
  document.title = visible(`${(lead ?? answer).headline} ${view.source}`);
  part("source", view.source, (node) => fill(node, `streamproc · ${view.live ? "live" : "replay"} · ${view.source}`));
  part("warnings", view.warnings, (node) => fill(node, view.warnings.map((warning) => element("p", warning))));
  part("lead", lead, (node) => (lead ? fillVerdict(node, "h1", lead) : fill(node)));
  part("answer", [answer, !lead], (node) => {
    // With no incident, the changes lead.
    byId(lead ? "streams" : "incidents").before(node);
    fillVerdict(node, lead ? "h2" : "h1", lead ? { ...answer, tone: "dismissed" } : answer);
  });
  part("incidents", [view.incidents, view.incident_tally, choice.allIncidents, choice.revealed], (node) => {
    if (!view.incidents.length) return fill(node);
    const showAll = () => choose({ allIncidents: true });
    fillList(node, "Incidents", view.incident_tally, incidentList(view.incidents, choice.allIncidents, showAll));
  });
  showQuality();
  part("measures", view.measures, (node) => {
    if (!view.measures.length) return fill(node);
    const lines = view.measures.flatMap(({ name, lines: [figures, ...versions] }) => [
      element("p", name && element("strong", `${name}: `), figures), ...versions.map((line) => element("p", line))]);
    fillList(node, "Measures and versions", view.live ? "Measures are of the latest 1,000 labelled records." : null, lines);
  });
  part("estimates", view.estimates, (node) => {
    if (!view.estimates.length) return fill(node);
    fillList(node, "Estimated accuracy", null, view.estimates.map((line) => element("p", line)));
  });
  part("serving", view.serving, (node) => {
    if (!view.serving) return fill(node);
    const { lines, rows } = view.serving;
    const figures = rows.map(([name, logged, served]) => [name, share(logged, true, 2), share(served, false, 2)]);
    fillList(node, "Serving the published models", null, lines.map((line) => element("p", line)),
      rows.length > 0 && element("div.columns.pictures", element("div", table(["", "as logged", "as served"], figures))));
  });

  const withKey = (key) => streams.find((each) => each.key === key);
  const stream = withKey(choice.stream) ?? withKey(alarms.findLast(isChange)?.stream) ?? streams[0];
  byId("rates").hidden = !stream;
  if (stream) {
    showStreams(stream);
    showRates(stream, alarms.filter((alarm) => alarm.stream === stream.key));
  }
  showAlarms(withKey);
}

function fillVerdict(node, tag, { headline, sentences, tone }) {
  fill(node, element(tag, headline), element("p", sentences.join(" "))).className = tone;
}

function showQuality() {
  const { models, note } = view.quality;
  const model = models.find(({ name }) => name === choice.model) ?? models[0];
  const names = models.map(({ name }) => name);
  const openIncident = (id) => {
    unfolded.set(id, true);
    choose({ allIncidents: true, revealed: choice.revealed + 1 });
    byId(`incident-${id}`)?.scrollIntoView();
  };
  part("quality", [model, names, note, byId("source").clientWidth, colour("rate")], (node) => {
    const menu = element("select", names.map((name) => element("option", name || "default")));
    menu.selectedIndex = models.indexOf(model);
    menu.onchange = () => choose({ model: names[menu.selectedIndex] });
    menu.ariaLabel = "Model";
    const measure = model?.loss ?? "accuracy";
    const title = `${measure[0].toUpperCase()}${measure.slice(1)} against the usual${model?.name ? `: ${model.name}` : ""}`;
    fill(node, element("div.heading", element("h2", title), names.length > 1 && menu));
    if (model) qualityFigure(node, model, openIncident);
    if (note) node.append(element("p.muted", note));
  });
}

function showStreams(chosen) {
  const { streams, stream_count } = view;
  if (stream_count < 2) return;
  const kinds = ["drift", "performance_shift", "unverifiable", "dismissed"];
  const figures = streams.map((stream) => [stream.records, ...kinds.map((kind) => stream.counts[kind] ?? 0)].map(number));
  part("streams", [chosen.key, stream_count, figures], (node) => {
    const rows = streams.map((stream, row) => {
      const name = button(stream.name, () => choose({ stream: stream.key, label: null }));
      name.setAttribute("aria-pressed", stream === chosen);
      return [name, ...figures[row]];
    });
    const rest = `These are the ${streams.length} of ${number(stream_count)} with the most changes and records.`;
    fillList(node, "Streams", streams.length < stream_count && rest, element("div.scroll",
      table(["stream", "records", "drifts", "shifts", "unverifiable", "dismissed"], rows)));
  });
}

function fillList(node, title, note, ...content) {
  const scrolled = node.querySelector(".scroll")?.scrollTop;
  fill(node, element("h2", title), note && element("p.muted", note), ...content);
  if (scrolled) node.querySelector(".scroll").scrollTop = scrolled;
}

function showRates(stream, alarms) {
  const positive = stream.classes.find(({ label }) => label === choice.label) ?? stream.classes[0];
  const labels = stream.classes.map(({ label }) => label).sort((a, b) => `${a}`.localeCompare(b, "en", { numeric: true }));
  fill(byId("rates-title"), stream.name ? `The four rates of ${stream.name}` : "The four rates");
  byId("class-choice").hidden = labels.length < 2;
  part("class", [labels, positive.label], (menu) => {
    fill(menu, labels.map((label) => element("option", label))).selectedIndex = labels.indexOf(positive.label);
    menu.onchange = () => choose({ stream: stream.key, label: labels[menu.selectedIndex] });
  });
  const looks = [byId("charts").clientWidth, colour("rate")];
  part("charts", [stream, positive.label, alarms, looks], () => drawCharts(stream, positive, alarms, view.scale, view.stream_times[stream.key]));

  const notes = [
    stream.is_regression &&
      "This is a regression. A record's label is “under” or “over”, by the side of its error, and it counts as right if that is no larger than four in five of the first errors were.",
    `${view.sorted ? "The rows run across in time order, so these numbers are not their offsets" : "Offsets run across"}${view.stream_times[stream.key] ? ", each with about its time" : ""}, and a point is ${number(stream.width)} records.`,
    `With independent records and no change, about 1 point in ${number(view.outside_one_in)} leaves its bounds,`,
    "which rest on the points since the last change or new version.",
    "They are not the alarm thresholds: the monitor judges every record, against bounds of its own.",
    stream.drawn < stream.records &&
      `The charts hold ${number(stream.drawn)} of ${number(stream.records)} records, since the workers keep only the latest.`,
    stream.class_count > 2 && labels.length < stream.class_count && `${labels.length} of ${stream.class_count} classes are drawn.`,
    "Drag to zoom, and double-click to go back.",
  ];
  part("method", notes, (node) => fill(node, notes.filter(Boolean).join(" ")));
}

function showAlarms(withKey) {
  const newest = view.alarms.toReversed();
  const [changes, others] = [newest.filter(isChange), newest.filter((alarm) => !isChange(alarm))];
  const shortfall = (listed, ...kinds) => {
    const total = kinds.reduce((sum, kind) => sum + (view.counts[kind] ?? 0), 0);
    const count = listed.filter(({ type }) => kinds.includes(type)).length;
    return count < total && `Only the last ${number(count)} of ${number(total)} are listed and marked.`;
  };
  const reveal = (alarm) => withKey(alarm.stream) && (() => {
    choose({ stream: alarm.stream, label: alarm.positive_label });
    const { width, last_offsets, first_offsets } = withKey(alarm.stream);
    const margin = Math.max(8 * width, (last_offsets.at(-1) - first_offsets[0]) / 20);
    zoomTo([Math.max(alarm.placed.change_offset - margin, 0), alarm.placed.confirmed_offset + margin]);
    byId("rates").scrollIntoView();
  });
  part("changes", [changes, choice.allCards, view.streams.length], (node) => {
    if (!changes.length) return fill(node);
    const listed = choice.allCards ? changes : changes.slice(0, FIRST_CARDS);
    fillList(node, "Confirmed changes", shortfall(changes, "drift", "performance_shift"),
      listed.map((alarm) => changeCard(alarm, reveal(alarm))),
      listed.length < changes.length && button(`Show all ${changes.length}`, () => choose({ allCards: true })));
  });
  part("other-alarms", others, (node) => {
    if (!others.length) return fill(node);
    fillList(node, "Other alarms", shortfall(others, "dismissed", "unverifiable"), otherAlarms(others, view.stream_count > 1));
  });
}

async function refresh() {
  try {
    view = await (await fetch("view.json", { signal: AbortSignal.timeout(10_000) })).json();
  } catch {
    view.warnings = ["The dashboard does not answer, so this page is out of date."];
  }
  setTimeout(refresh, REFRESH_MILLISECONDS);
  show();
}

show();
new ResizeObserver(() => requestAnimationFrame(show)).observe(byId("source"));
matchMedia("(prefers-color-scheme: dark)").onchange = show;
if (view.live) setTimeout(refresh, REFRESH_MILLISECONDS);
