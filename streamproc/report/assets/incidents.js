// The list of incidents: those that are open, then the newest.

const FIRST_INCIDENTS = 5;

function incidentList(incidents, isWhole, showAll) {
  const listed = isWhole ? incidents : incidents.slice(0, FIRST_INCIDENTS);
  const items = listed.map(({ title, lines, tone }) =>
    element(`li.${tone}`, element("h3", title), lines.map((line) => element("p", line))),
  );
  return [element("ul", items), listed.length < incidents.length && button(`Show all ${incidents.length}`, showAll)];
}
