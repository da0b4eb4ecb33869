// One model's accuracy against its usual range, with its incidents and estimates. Where `loss` names another measure,
// the same lines hold that, and less is better.

const QUALITY_HEIGHT = 230;
let qualityPlot = null;

const utc = (seconds) => new Date(1000 * seconds).toISOString().slice(0, 16).replace("T", " ");

const amount = (value) => number(Number(value.toPrecision(3)));

function qualityFigure(parent, model, openIncident) {
  const { x, estimates, is_time } = model;
  const hint = "Point at the chart for figures. Drag to zoom, and click an incident to read it.";
  const caption = element("figcaption.muted", hint);
  const figure = element("figure", caption);
  const hasRange = model.least.some((share) => share !== null);
  const marked = model.incidents.filter(({ first, last }) => first !== null && (last ?? Infinity) >= x[0]);
  const keys = [
    ["rate", model.loss ?? "accuracy"],
    ["usual", "usual level"],
    hasRange && ["band", "within the usual range"],
    estimates.length && ["estimate", "estimate with no labels, and its 95% interval"],
    marked.some(({ pages }) => pages) && ["span.changed", "incident that paged"],
    marked.some(({ pages }) => !pages) && ["span.unsure", "incident with no page"],
  ];
  const unmarked = model.incidents.length - marked.length;
  const lengths = new Set([Math.min(...model.records), Math.max(...model.records)]);
  const notes = [
    is_time ? "The records' time runs across: in UTC, or as written if it has no zone." : "The model's records run across, counted from its first.",
    `A point is ${[...lengths].map((length) => number(length)).join(" to ")} labelled records.`,
    hasRange && "The range is for windows of that length. An incident can also open inside it: on another length, a rare class, a segment, a feature or the model's outputs.",
    unmarked > 0 && `Incidents that lie outside this chart, or cannot be placed on it: ${number(unmarked)}.`,
  ];
  const legend = element("ul.legend", keys.filter(Boolean).map(([kind, text]) => element(`li.${kind}`, text)));
  parent.append(figure, legend, element("p.muted", notes.filter(Boolean).join(" ")));

  const ends = [x[0], x.at(-1), ...estimates.map((each) => each.x), ...marked.map(({ first }) => Math.max(first, x[0]))];
  const margin = (Math.max(...ends) - Math.min(...ends)) / 100 || model.records[0];
  const whole = [Math.min(...ends) - margin, Math.max(...ends) + margin];
  const shares = [...model.accuracy, ...model.usual, ...model.least, ...estimates.map(({ low }) => low)];
  const lowest = Math.min(0.9, ...shares.filter((share) => share !== null));
  const heights = model.loss ? [0, 1.05 * Math.max(...shares) || 1] : [Math.floor(lowest * 20) / 20, 1];
  const marks = model.loss ? { size: 64, values: (_, ticks) => ticks.map(amount) }
    : { size: 44, incrs: [0.01, 0.02, 0.05, 0.1, 0.2], values: (_, ticks) => ticks.map((tick) => percent(tick)) };
  const axis = { stroke: colour("muted"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
  const counting = { size: 28, space: 24 + 8 * number(Math.round(whole[1])).length, values: (_, ticks) => ticks.map(number) };
  let zoom = null;
  const zoomQuality = (range) => {
    zoom = range;
    qualityPlot.setData(qualityPlot.data);
  };
  const options = {
    width: figure.clientWidth - 20,
    height: QUALITY_HEIGHT,
    padding: [8, 16, 0, 0],
    legend: { show: false },
    tzDate: (seconds) => uPlot.tzDate(new Date(1000 * seconds), "Etc/UTC"),
    cursor: { y: false, points: { show: false }, drag: { setScale: false } },
    scales: { x: { time: is_time, range: () => zoom ?? whole }, y: { range: heights } },
    axes: [
      { ...axis, ...(is_time ? { size: 44, space: 56, values: TIME_TICKS } : counting) },
      { ...axis, space: 28, ...marks },
    ],
    series: [{}, { stroke: colour("muted"), width: 1, dash: [4, 3], points: { show: false } },
      { stroke: colour("rate"), width: 1.6, points: { show: x.length < 30 } }],
    hooks: {
      drawAxes: [(plot) => drawRangeAndSpans(plot, model, marked)],
      draw: [(plot) => drawEstimates(plot, estimates)],
      setCursor: [(plot) => fill(caption, qualityReading(plot, model) ?? hint)],
      setSelect: [(plot) => {
        const { left, width } = plot.select;
        if (width > 4) zoomQuality([left, left + width].map((at) => plot.posToVal(at, "x")));
        plot.setSelect({ width: 0, height: 0 }, false);
      }],
    },
  };
  qualityPlot?.destroy();
  qualityPlot = new uPlot(options, [x, model.usual, model.accuracy], figure);
  figure.ondblclick = () => zoomQuality(null);
  qualityPlot.over.onclick = ({ offsetX }) => {
    const [from, to] = [offsetX - 3, offsetX + 3].map((at) => qualityPlot.posToVal(at, "x"));
    const hit = marked.find(({ first, last }) => first <= to && from <= (last ?? Infinity));
    if (hit) openIncident(hit.id);
  };
}

// uPlot's table: the least step in seconds, the label, and the label where a new year, month or day begins.
const TIME_TICKS = [
  [365 * 86400, "{YYYY}", null, null, null, null, null, null, 1],
  [28 * 86400, "{MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [86400, "{D} {MMM}", "\n{YYYY}", null, null, null, null, null, 1],
  [60, "{HH}:{mm}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
  [0.001, "{HH}:{mm}:{ss}", "\n{D} {MMM}", null, "\n{D} {MMM}", null, null, null, 1],
];

function qualityReading(plot, model) {
  const point = plot.cursor.idx;
  if (point == null) return null;
  const where = (x) => (model.is_time ? `about ${utc(x)}` : `record ${number(x)}`);
  const distance = (x) => Math.abs(x - plot.posToVal(plot.cursor.left, "x"));
  const [nearest] = model.estimates.toSorted((a, b) => distance(a.x) - distance(b.x));
  if (nearest && distance(nearest.x) < distance(model.x[point])) {
    const { accuracy, low, high, records, x } = nearest;
    return `Estimated ${percent(accuracy, 1)} (${percent(low, 1)} to ${percent(high, 1)}) on ${number(records)} records up to ${where(x)}`;
  }
  const text = (value) => (model.loss ? amount(value) : percent(value, 1));
  const range = model.least[point] === null ? "" : `, in range ${model.loss ? "up" : "down"} to ${text(model.least[point])}`;
  return `${text(model.accuracy[point])} on ${number(model.records[point])} records up to ${where(model.x[point])}; usual ${text(model.usual[point])}${range}`;
}

function drawRangeAndSpans(plot, model, incidents) {
  const x = (value) => plot.valToPos(value, "x", true);
  clipped(plot, (context, { left, top, width, height }) => {
    const edge = model.least.flatMap((share, point) => (share === null ? [] : [[x(model.x[point]), plot.valToPos(share, "y", true)]]));
    if (edge.length) {
      context.fillStyle = colour("band");
      context.beginPath();
      const best = model.loss ? top + height : top;
      for (const corner of [[edge[0][0], best], ...edge, [edge.at(-1)[0], best]]) context.lineTo(...corner);
      context.fill();
    }
    for (const { first, last, pages } of incidents) {
      const length = Math.max((last === null ? left + width : x(last)) - x(first), 2 * uPlot.pxRatio);
      context.fillStyle = colour(pages ? "drift" : "unverifiable");
      context.globalAlpha = 0.16;
      context.fillRect(x(first), top, length, height);
      context.globalAlpha = 1;
      context.fillRect(x(first), top, length, 5 * uPlot.pxRatio);
    }
  });
}

function drawEstimates(plot, estimates) {
  const y = (share) => plot.valToPos(share, "y", true);
  const pixel = uPlot.pxRatio;
  clipped(plot, (context) => {
    context.fillStyle = colour("performance_shift");
    for (const { x, accuracy, low, high } of estimates) {
      const place = plot.valToPos(x, "x", true);
      context.fillRect(place - pixel, y(high), 2 * pixel, y(low) - y(high));
      context.fillRect(place - 3 * pixel, y(accuracy) - 2 * pixel, 6 * pixel, 4 * pixel);
    }
  });
}
