// The list of incidents: those that are open, then the newest. Only the open ones and the first begin unfolded.

const FIRST_INCIDENTS = 5;
const unfolded = new Map();

function incidentList(incidents, isWhole, showAll) {
  const listed = isWhole ? incidents : incidents.slice(0, FIRST_INCIDENTS);
  return [element("ul", listed.map(incidentCard)), listed.length < incidents.length && button(`Show all ${incidents.length}`, showAll)];
}

function incidentCard({ id, title, brief, lines, tone, is_open, segment, pictures, no_pictures }, place) {
  const details = element(
    "details",
    element("summary", element("h3", title), " ", element("span.muted", brief)),
    lines.map(labelledLine),
    segment && segment.accuracy !== null && failingSegment(segment),
    pictures && featurePictures(pictures),
    no_pictures && element("p.muted", no_pictures),
  );
  details.open = unfolded.get(id) ?? (is_open || place === 0);
  details.firstChild.onclick = () => void unfolded.set(id, !details.open);
  return Object.assign(element(`li.${tone}`, details), { id: `incident-${id}` });
}

function labelledLine(line) {
  const [, label, rest] = line.match(/^([A-Z][a-z, ]{2,24}:)?(.*)$/s);
  return element("p", label && element("strong", label), rest);
}

function failingSegment({ name, accuracy, usual_accuracy }) {
  const row = ["Accuracy", share(usual_accuracy, true), share(accuracy)];
  return element("div.columns.pictures", element("div", element("h4", `Failing segment: ${name}`), table(["", "usual", "in the incident"], [row])));
}

function featurePictures({ features, records: [before, during] }) {
  const picture = ({ name, bins }) => {
    const measures = [["records", "of records"], ["wrong", "wrong"]].filter(([key]) => bins.some((bin) => bin[key].some((value) => value !== null)));
    const pairs = (bin) => measures.map(([key]) => barPair(bin[key], Math.max(0.01, ...bins.flatMap((each) => each[key]))));
    return element("div", element("h4", name), table(["", ...measures.map(([, title]) => title)], bins.map((bin) => [bin.name, ...pairs(bin)])));
  };
  const rough = (count) => number(Number(count.toPrecision(2)));
  const key = element("ul.legend", element("li.before", `about ${rough(before)} records before it`),
    element("li.during", `about its first ${rough(during)}`), element("li.plain", "From the pool's sample, so small differences are chance. A dash means too few records."));
  return [element("div.columns.pictures", features.map(picture)), key];
}

function barPair(values, longest) {
  return element("div.pair", values.map((value, side) => {
    const bar = element("i");
    bar.style.width = `${(65 * value) / longest}%`;
    return element(side ? "span.share" : "span.share.old", bar, value === null ? "–" : percent(value));
  }));
}
