// The cards that are lists and tables: events, signal strength, receivers and corrections.

import { byId, clamp, clockText, distance, empty, fixed, fold, html, mark, show } from "./dom.js";

const BAR_DBHZ = [15, 60];

const partEntry = ({ time_s, ended_s, text }) => html("div", {}, html("b", {}, ended_s ? `${clockText(time_s)} to ${clockText(ended_s)} ` : `From ${clockText(time_s)} `), text);

export function drawEvents(events) {
  const entries = events.map(({ time_s, by, level, title, cause, ended_s, parts, earlier_run }) =>
    html("li", { class: earlier_run ? "plain" : level }, mark(), html("b", {}, title), html("small", {}, time_s && clockText(time_s)),
      html("small", {}, earlier_run && html("em", {}, "Earlier run. "), cause && [by, cause].filter(Boolean).join(": "),
        ended_s && html("em", {}, ` Over at ${clockText(ended_s)}.`),
        parts.length > 0 && fold(`${time_s} ${parts[0].text}`, `${parts.length} exclusions`, () => parts.map(partEntry)))));
  show(byId("event-list"), entries.length ? entries.reverse() : empty("No event has been heard yet.", "li"));
}

function bar(kind, dbhz) {
  const height = `${100 * clamp(((dbhz ?? 0) - BAR_DBHZ[0]) / (BAR_DBHZ[1] - BAR_DBHZ[0]), 0, 0.88)}%`;
  return html("span", { class: kind, style: { height } }, html("small", {}, fixed(dbhz, 0)));
}

export function drawSignals({ satellites, ground, aircraft }, choose) {
  const receivers = ground.receivers.map(({ title }, index) => [String(index), title]);
  const source = choose(aircraft ? [...receivers, ["air", "Aircraft"]] : receivers);
  const pairs = satellites.map(({ name, air_cn0_dbhz, ground_cn0_dbhz }) => {
    const [first, second] = (source === "air" ? air_cn0_dbhz : ground_cn0_dbhz?.map((each) => each[source])) ?? [];
    return first != null && html("div", { class: "pair" }, html("div", {}, bar("first", first), bar("second", second)), name);
  });
  show(byId("signal-bars"), pairs.some(Boolean) ? pairs : empty("No signals are tracked."));
}

function receiverEntry(receiver, silent) {
  const known = (name) => receiver[name] && receiver[name] !== "unknown" && `${name} ${receiver[name]}`;
  const details = [receiver.left_out && `not used on ${receiver.left_out}`, receiver.model, known("antenna"), known("jamming"), receiver.lost_epochs && `${receiver.lost_epochs} epochs lost`];
  return html("li", { class: silent ? "stale" : receiver.starting ? "starting" : receiver.trouble ? "bad" : receiver.left_out ? "caution" : "good", title: receiver.name },
    mark(),
    html("b", {}, receiver.title),
    html("small", {}, silent ? "not heard" : receiver.state === "running" ? `${receiver.satellites} satellites` : receiver.state),
    receiver.trouble && !receiver.starting ? html("small", { class: "trouble" }, receiver.trouble) : html("small", {}, details.filter(Boolean).join(" · ")));
}

export function drawReceivers({ ground, aircraft, stale }) {
  const entries = [
    ...ground.receivers.map((one) => receiverEntry(one, ground.silent)),
    ...(aircraft?.receivers ?? []).map((one) => receiverEntry(one, stale.air)),
  ];
  if (ground.virtual_distance_m) {
    entries.push(html("li", { class: "plain" }, mark(), html("b", {}, "Virtual base"), html("small"),
      html("small", {}, `The levels allow for ${distance(ground.virtual_distance_m)} to the real antennas.`)));
  }
  show(byId("receiver-list"), entries.length ? entries : empty("No receiver has been heard of.", "li"));
}

function rateCell(pair) {
  if (!pair) return html("td", {}, "–");
  const [rate, limit] = pair.map((value) => Math.abs(value) * 1000);
  return html("td", { class: rate > limit ? "over" : "" }, `${fixed(rate, 1)} ${rate > limit ? ">" : "/"} ${fixed(limit, 1)}`);
}

function correctionRow(satellite, filter, receivers) {
  const { name, state, why, elevation_deg, ground_iono_m_s, air_iono_m_s } = satellite;
  const { prc_m, rrc_m_s, sigma_m, b_m, withheld } = satellite.filters[filter] ?? {};
  const numbers = [
    fixed(elevation_deg, 0), fixed(prc_m, 2), fixed(rrc_m_s == null ? null : rrc_m_s * 1000, 1), fixed(sigma_m, 2),
    ...receivers.map((index) => fixed(b_m?.[index], 2)),
  ];
  return html("tr", {},
    html("th", { scope: "row" }, html("i", { class: `dot ${state}` }), name),
    numbers.map((text) => html("td", {}, text)),
    rateCell(ground_iono_m_s),
    rateCell(air_iono_m_s),
    html("td", {}, withheld && state === "used" ? `used without this correction: ${withheld}` : withheld || why || state));
}

export function drawCorrections({ satellites, ground }, choose) {
  const filter = choose(Object.entries(ground.filters));
  const receivers = [...Array(Math.max(0, ...satellites.map((one) => one.filters[filter]?.b_m.length ?? 0))).keys()];
  const columns = [
    ["Satellite"], ["Elevation", "deg"], ["Correction", "m"], ["Rate", "mm/s"], ["Sigma", "m"],
    ...receivers.map((index) => [`B${index + 1}`, "m"]),
    ["Iono, ground", "mm/s / threshold"], ["Iono, aircraft", "mm/s / threshold"], ["State"],
  ];
  show(
    byId("correction-table"),
    html("thead", {}, html("tr", {}, columns.map(([name, unit]) => html("th", { scope: "col" }, name, unit && html("small", {}, unit))))),
    html("tbody", {}, satellites.map((one) => correctionRow(one, filter, receivers))),
  );
  const scroller = byId("correction-table").parentNode;
  byId("more-columns").hidden = scroller.scrollWidth <= scroller.clientWidth;
}
