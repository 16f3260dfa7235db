// The chosen aircraft: its mode, and each mode's VPL against the alert limit.

import { byId, clamp, clockText, distance, empty, facts, fixed, html, lengthText, mark, show, tone } from "./dom.js";

export const MODES = { dfree: "DFree", ifree: "IFree", sfcs: "SFCS" };
export const modeClass = (mode) => (Object.hasOwn(MODES, mode) ? mode : "");
const MEANINGS = {
  dfree: "Divergence-free smoothing: quiet, and relies on the ionosphere monitor.",
  ifree: "Ionosphere-free smoothing: noisier, but a front cannot bias it.",
  sfcs: "Single-frequency smoothing.",
};
const CARRIER_MEANINGS = {
  dfree: "From the carrier filter, which relies on the ionosphere monitor.",
  ifree: "From the carrier filter, which allows for the steepest front on record.",
};
const LIMIT_AT_PERCENT = 75; // where cards.css draws the alert limit

function gauge({ label, metres, paint = "", chosen }, limitM, first) {
  const width = `${clamp((LIMIT_AT_PERCENT * metres) / limitM || 0, 0, 100).toFixed(1)}%`;
  const emphasis = chosen ? "chosen" : "";
  return [
    html("span", { class: emphasis }, label),
    html("div", { class: `track ${paint} ${emphasis}` },
      metres != null && limitM && html("i", { style: { width } }),
      limitM && html("b"),
      first && limitM && html("em", {}, `alert limit (VAL) ${lengthText(limitM, "m")}`)),
    html("span", { class: emphasis }, fixed(metres, 2, "m")),
  ];
}

function gauges(solution) {
  const byMode = { dfree: null, ifree: null, ...solution?.vpl_by_mode_m };
  if (solution) byMode[solution.mode] = solution.vpl_m;
  const rows = Object.entries(MODES)
    .filter(([mode]) => mode in byMode && (mode !== "sfcs" || solution.mode === mode))
    .map(([mode, name]) => ({ label: `${name} VPL`, metres: byMode[mode], paint: mode, chosen: mode === solution?.mode }));
  const upM = solution?.error_enu_m?.[2];
  if (upM != null) rows.push({ label: "True error", metres: Math.abs(upM), chosen: true });
  return html("div", { class: "gauges" }, rows.flatMap((row, index) => gauge(row, solution?.val_m, index === 0)));
}

export function drawAircraft({ aircraft, missing }, lost) {
  show(byId("aircraft-name"), aircraft?.name);
  if (!aircraft) return show(byId("aircraft-body"), empty(missing ? `No aircraft named “${missing}” is reporting.` : "No aircraft is reporting."));
  const { solution } = aircraft;
  const verdict = lost ? { level: "stale", title: "Unknown" } : aircraft.verdict;
  const solved = solution?.vpl_m != null;
  show(
    byId("aircraft-body"),
    html("div", { class: "headline" },
      html("span", { id: "mode", class: solved ? modeClass(solution.mode) : "" }, solved ? aircraft.mode : "No mode"),
      html("span", { class: `badge ${tone(verdict)}` }, verdict.title)),
    verdict.level === "good"
      ? html("small", {}, (solution.estimator === "carrier" ? CARRIER_MEANINGS : MEANINGS)[modeClass(solution.mode)],
        aircraft.switch && ` In use since ${clockText(aircraft.switch.time_s)}.`)
      : verdict.why && html("p", { class: `warning ${tone(verdict)}` }, mark(), verdict.why),
    html("small", { class: "heading" }, "Vertical protection level (VPL): the bound on the error"),
    gauges(solution),
    html("dl", { class: "facts" }, facts([
      ["Lateral level / limit", `${lengthText(solution?.lpl_m)} / ${lengthText(solution?.lal_m, "m")}`],
      ...(solution?.lateral_error_m == null ? [] : [["True lateral error", fixed(solution.lateral_error_m, 2, "m")]]),
      ["Satellites used", fixed(aircraft.used, 0)],
      ["Integers fixed", fixed(solution?.integers, 0)],
      ["Correction age", fixed(solution?.correction_age_s, 1, "s")],
      ["From the station", distance(solution?.distance_m)],
    ])),
    aircraft.cautions.map((text) => html("p", { class: "warning caution" }, mark(), text)),
  );
}
