// A card for each confirmed change, and a table of the other alarms.

const NAMES = {
  drift: "Drift",
  performance_shift: "Performance shift",
  unverifiable: "Unverifiable",
  dismissed: "Dismissed",
  suspected: "Being tested",
};
const EFFECTS = { worse: "the model got worse", better: "the model got better", mixed: "mixed effect on the model" };
const METHODS = { adapted: "Adapted from the last model", recalled: "Adapted from an earlier model", fresh: "Fitted afresh" };
const SCORES = { accuracy: "Accuracy", balanced_accuracy: "Balanced accuracy", g_mean: "G-mean" };

const isChange = (alarm) => alarm.type === "drift" || alarm.type === "performance_shift";

function share(value, isOld = false, digits = 0) {
  const bar = element("i");
  bar.style.width = `${Math.max(48 * value, 1)}px`;
  return element(isOld ? "span.share.old" : "span.share", bar, percent(value, digits));
}

function changeCard(alarm, show) {
  const facts = [
    alarm.stream_name,
    alarm.change_time,
    alarm.model_version !== null && `version ${alarm.model_version}`,
    `detected at ${number(alarm.detected_offset)}`,
    `confirmed at ${number(alarm.confirmed_offset)}`,
    `p = ${Number(alarm.p_value.toPrecision(2))}`,
  ];
  const title = `${NAMES[alarm.type]} near offset ${number(alarm.change_offset)}: ${EFFECTS[alarm.direction]}`;
  return element(
    `article.${alarm.type}`,
    element("div.heading", element("h3", title), show && button("Show in the charts", show)),
    element("p.muted", facts.filter(Boolean).join(" · ")),
    element("p", element("strong", `Cause: ${alarm.cause_in_words}.`), alarm.evidence && ` ${alarm.evidence}`),
    !alarm.evidence && alarm.reason && element("p", `Why it is no drift: ${alarm.reason}`),
    element("div.columns", movedRates(alarm), blamedFeatures(alarm), adaptedModel(alarm)),
  );
}

function movedRates({ rates }) {
  const rows = rates.map((rate) => [`${rate.rate.toUpperCase()} of “${rate.label}”`, share(rate.before, true), share(rate.after)]);
  const body = rows.length ? table(["", "before", "after"], rows) : element("p.muted", "No single rate moved clearly.");
  return element("div", element("h4", "Rates that moved"), body);
}

function blamedFeatures({ features, left_out, left_out_count }) {
  if (!features.length && !left_out_count) return null;
  const more = left_out_count > left_out.length ? ` and ${number(left_out_count - left_out.length)} more` : "";
  return element(
    "div",
    element("h4", "Features in which it shows"),
    features.length > 0 && table(["", "share of the evidence"], features.map((each) => [each.name, share(each.share)])),
    left_out_count > 0 && element("p.muted", `Left out of the test: ${left_out.join(", ")}${more}`),
  );
}

function adaptedModel({ type, models, no_model_reason }) {
  if (type !== "drift" && !models?.length) return null;
  const heading = element("h4", "Deployed and adapted model");
  const [adapted, latest] = [models[0], models.at(-1)];
  if (!adapted) return element("div", heading, element("p.muted", `No model: ${no_model_reason ?? "none was found"}`));
  const rows = Object.entries(SCORES).map(([key, name]) => [name, share(adapted.deployed_scores[key], true), share(adapted.scores[key])]);
  const notes = [
    `Version ${adapted.version}. ${METHODS[adapted.method]} on ${number(adapted.training_records)} records.`,
    adapted.concept_returned && "An earlier concept has returned.",
    !adapted.better && !adapted.withdrawn && "It had not been shown to be better than the deployed model.",
    latest.withdrawn && `Version ${latest.version} fell behind, and was withdrawn at offset ${number(latest.trained_to_offset)}.`,
    latest !== adapted && !latest.withdrawn && `Its latest refinement, ${latest.version}, has accuracy ${percent(latest.scores.accuracy)}.`,
  ];
  return element("div", heading, table(["held-out", "deployed", "adapted"], rows), element("p.muted", notes.filter(Boolean).join(" ")));
}

function otherAlarms(alarms, hasNames) {
  const rows = alarms.map((alarm) => [
    NAMES[alarm.type],
    ...(hasNames ? [alarm.stream_name] : []),
    number(alarm.detected_offset),
    alarm.reason ?? `${alarm.rate.toUpperCase()} left its bounds`,
  ]);
  return element("div.scroll", table(["outcome", ...(hasNames ? ["stream"] : []), "offset", "why"], rows));
}
