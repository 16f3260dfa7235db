// The station's own account: what a user there would have now, and its history.

import { MODES } from "./aircraft.js";
import { byId, chooser, empty, facts, fixed, html, lengthText, mark, show } from "./dom.js";
import { drawPast } from "./plots.js";

const REFRESH_MS = 60_000;
const LISTED = 50;

// Rounded, but never to 100% while something was lost.
const percent = (share) => (share == null ? "–" : `${(share < 1 ? Math.min(100 * share, 99.9) : 100).toFixed(1)}%`);

function table(header, rows) {
  return html("table", {},
    html("thead", {}, html("tr", {}, header.map(([name, unit]) => html("th", { scope: "col" }, name, unit && html("small", {}, unit))))),
    html("tbody", {}, rows.map(([name, ...cells]) => html("tr", {}, html("th", { scope: "row" }, name), cells.map((text) => html("td", {}, text))))));
}

export function drawService({ service, antennas }, stale) {
  byId("service").hidden = !service;
  if (!service) return;
  const [level, title] = stale ? ["stale", "Unknown"] : service.available ? ["good", "Available"] : ["bad", "Unavailable"];
  show(
    byId("service-body"),
    html("div", { class: "headline" },
      html("b", {}, `${percent(service.availability)} of the last ${service.watched}`), html("span", { class: `badge ${level}` }, title)),
    html("small", {}, service.why || `A user parked at the station's stated place would have a VPL of ${lengthText(service.vpl_m, "m")}, against a limit of ${lengthText(service.val_m, "m")}.`),
    html("div", { class: "tables" },
      table([["Mode"], ["VPL", "m"], ["Available"]],
        Object.entries(MODES).map(([mode, name]) => [name, lengthText(service.vpl_by_mode_m[mode]), percent(service.availability_by_mode[mode])])),
      antennas.length > 0 && table([["Antenna"], ["Signal", "dB-Hz"], ["Multipath", "m"], ["Error, up", "m"]],
        antennas.map(({ receiver, alarms, cn0_dbhz, multipath_m, error_enu_m }) =>
          [`${receiver}${alarms.length ? " !" : ""}`, fixed(cn0_dbhz, 1), fixed(multipath_m, 2), fixed(error_enu_m?.[2], 2)]))),
  );
}

let past = null;
let asked = { key: "", ms: 0 };
let redraw = () => {};
const chooseDays = chooser(byId("days"), "1", () => redraw());

async function ask(station, days) {
  const key = `${station} ${days}`;
  if (asked.key === key && Date.now() - asked.ms < REFRESH_MS) return;
  if (asked.key !== key) past = null;
  asked = { key, ms: Date.now() };
  const answer = await fetch(`history?days=${days}`).then((response) => response.json()).catch(() => ({ problem: "The history could not be fetched." }));
  if (asked.key === key) past = answer;
}

function drawProblem(text) {
  byId("history-problem").hidden = !(byId("history-content").hidden = !!text);
  show(byId("history-problem"), text && empty(text));
}

export function drawHistory({ station, has_history, why_no_history }, onChange) {
  byId("days").hidden = !has_history;
  if (!has_history) return drawProblem(why_no_history);
  redraw = onChange;
  ask(station, chooseDays([["1", "24 h"], ["7", "Week"], ["31", "Month"], ["366", "Year"]]));
  drawProblem(past?.summary ? "" : past?.problem ?? "Reading the history.");
  if (!past?.summary) return;
  const { summary, tables, incidents } = past;
  show(byId("history-facts"), facts([
    ...[["From", summary.from_utc], ["To", summary.to_utc]].map(([name, text]) => [name, text.slice(0, 16).replace("T", " ")]),
    ["Uptime", percent(summary.uptime)], ["Availability", percent(summary.availability)], ["Mean VPL", lengthText(summary.vpl_mean_m, "m")],
  ]));
  drawPast(tables);
  const entries = incidents.slice(-LISTED).reverse().map(({ start_utc, level, title, cause }) =>
    html("li", { class: level }, mark(), html("b", {}, title), html("small", {}, start_utc.slice(5, 16).replace("T", " ")), html("small", {}, cause)));
  const more = incidents.length > LISTED && empty(`And ${incidents.length - LISTED} earlier: see gbas report.`, "li");
  show(byId("incident-list"), entries.length ? entries : empty("No outage, episode or alarm.", "li"), more);
}
