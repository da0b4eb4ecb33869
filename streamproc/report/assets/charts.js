// The four charts of one stream and class. They share their cursor and their zoom.

const RATES = [
  ["True positive rate", (label) => `Share right, where the label is “${label}”`],
  ["True negative rate", (label) => `Share right, where the label is not “${label}”`],
  ["Positive predictive value", (label) => `Share right, where “${label}” was predicted`],
  ["Negative predictive value", (label) => `Share right, where “${label}” was not predicted`],
];
const CHART_HEIGHT = 160;
const charts = { plots: [], subject: null, zoom: null };

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

function drawCharts(stream, positive, alarms, scale, times) {
  const subject = JSON.stringify([stream.key, positive.label]);
  if (subject !== charts.subject) Object.assign(charts, { subject, zoom: null });
  const middles = stream.first_offsets.map((first, point) => (first + stream.last_offsets[point]) / 2);
  const whole = [stream.first_offsets[0], stream.last_offsets.at(-1) + 1];
  const lines = positive.rates.map((rate) => rate.map((line) => line.map((y) => (y === null ? y : y / scale))));
  const figures = RATES.map(([title, meaning]) =>
    element("figure", element("figcaption", element("h3", title), element("div.muted", meaning(positive.label)))),
  );
  const isDays = times && times.findLast(Boolean) - times.find(Boolean) > 4 * 86400;
  const tickLabel = (offset) => {
    const next = stream.last_offsets.findIndex((last) => last >= offset);
    const [[from, to], [early, late]] = [stream.last_offsets, times ?? []].map((each) => [each[next - 1], each[next]]);
    const time = early && late && early + ((late - early) * (offset - from)) / (to - from);
    return number(offset) + (time ? `\n${isDays ? utc(time).slice(0, 10) : utc(time).slice(5, 16)}` : "");
  };
  const old = charts.plots.splice(0);
  for (const figure of figures) figure.style.minHeight = `${CHART_HEIGHT + 54}px`;
  fill(byId("charts"), figures);
  for (const plot of old) plot.destroy();

  charts.plots = figures.map((figure, rate) => {
    const caption = figure.querySelector(".muted");
    const axis = { stroke: colour("muted"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
    const lowest = Math.min(0.9, ...lines.flat(2).filter((share) => share !== null));
    const options = {
      width: figure.clientWidth - 20,
      height: CHART_HEIGHT,
      padding: [8, 4 * number(whole[1]).length, 0, 0],
      legend: { show: false },
      cursor: { y: false, points: { show: false }, sync: { key: "rates" }, drag: { setScale: false } },
      scales: {
        x: { time: false, range: () => charts.zoom ?? whole },
        y: { range: [Math.floor(lowest * 10) / 10, 1] },
      },
      axes: [
        { ...axis, size: times ? 44 : 28, space: 24 + 8 * Math.max(number(whole[1]).length, times ? 8 : 0), values: (_, ticks) => ticks.map(tickLabel) },
        { ...axis, size: 44, space: 24, values: (_, ticks) => ticks.map((tick) => percent(tick)) },
      ],
      series: [{}, { stroke: colour("rate"), width: 1.4, points: { show: middles.length < 30 } }],
      hooks: {
        drawAxes: [(plot) => drawBand(plot, stream, lines[rate]), (plot) => drawMarks(plot, alarms, stream.releases)],
        setCursor: [({ cursor }) => fill(caption, reading(stream, lines[rate], cursor.idx) ?? RATES[rate][1](positive.label))],
        setSelect: [zoomToSelection],
      },
    };
    figure.ondblclick = () => zoomTo(null);
    return new uPlot(options, [middles, lines[rate][0]], figure);
  });
}

function reading(stream, [rates, lower, upper], point) {
  if (point == null || rates[point] === null) return null;
  const bounds = lower[point] === null ? "" : ` (bounds ${percent(lower[point], 1)} to ${percent(upper[point], 1)})`;
  return `${percent(rates[point], 1)}${bounds} at ${number(stream.first_offsets[point])} to ${number(stream.last_offsets[point])}`;
}

function zoomToSelection(plot) {
  const { left, width } = plot.select;
  if (width > 4 && plot.cursor.event) zoomTo([left, left + width].map((x) => plot.posToVal(x, "x")));
  plot.setSelect({ width: 0, height: 0 }, false);
}

function zoomTo(range) {
  charts.zoom = range;
  for (const plot of charts.plots) plot.setData(plot.data);
}

function clipped({ ctx, bbox }, draw) {
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  draw(ctx, bbox);
  ctx.restore();
}

/** One box for each point, over the offsets that it covers, so that records that were missed leave a gap. */
function drawBand(plot, stream, [, lower, upper]) {
  const x = (offset) => Math.round(plot.valToPos(offset, "x", true));
  const y = (share) => plot.valToPos(share, "y", true);
  clipped(plot, (context) => {
    context.fillStyle = colour("band");
    lower.forEach((low, point) => {
      if (low === null) return;
      const [first, last, next] = [stream.first_offsets[point], stream.last_offsets[point], stream.first_offsets[point + 1]];
      const left = x(first);
      const width = Math.max(x(next - last < last - first ? next : last + 1) - left, 1);
      context.fillRect(left, y(upper[point]), width, y(low) - y(upper[point]));
    });
  });
}

function drawMarks(plot, alarms, releases) {
  const x = (offset) => plot.valToPos(offset, "x", true);
  const pixel = uPlot.pxRatio;
  clipped(plot, (context, { top, height }) => {
    const bottom = top + height;
    context.lineWidth = 1.5 * pixel;
    for (const alarm of alarms) {
      const place = x(alarm.type === "dismissed" ? alarm.placed.detected_offset : alarm.placed.change_offset);
      context.strokeStyle = context.fillStyle = colour(alarm.type);
      context.setLineDash(isChange(alarm) || alarm.type === "dismissed" ? [] : [4 * pixel, 3 * pixel]);
      context.beginPath();
      context.moveTo(place, bottom);
      context.lineTo(place, alarm.type === "dismissed" ? bottom - 9 * pixel : top);
      context.stroke();
      if (isChange(alarm)) {
        context.globalAlpha = 0.15;
        context.fillRect(place, top, x(alarm.placed.confirmed_offset) - place, height);
        context.globalAlpha = 1;
      }
    }
    context.fillStyle = colour("release");
    for (const place of releases.map(x)) {
      context.beginPath();
      context.moveTo(place, bottom - 8 * pixel);
      context.lineTo(place + 4 * pixel, bottom);
      context.lineTo(place - 4 * pixel, bottom);
      context.fill();
    }
  });
}
