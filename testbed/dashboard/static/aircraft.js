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

function fixBadge({ fix, solution }) {
  const text = { fixed: `Fixed · ${solution?.integers} integer${solution?.integers === 1 ? "" : "s"}`, float: "Float", code: "Smoothed code" }[fix];
  return text && html("span", { id: "fix", class: fix }, text);
}

// The estimate is good to about a factor of two, so it gets few digits.
function outlookText({ outlook, fix }) {
  if (!outlook) return null;
  const { wait_s } = outlook;
  const float = fix !== "fixed";
  if (wait_s == null) return `No estimate of the wait: the levels show no steady trend that reaches the limits.${float ? " Fixing integers may end it at any time." : ""}`;
  const minutes = wait_s > 600 ? 5 * Math.round(wait_s / 300) : Math.round(wait_s / 60);
  const time = wait_s < 45 ? "under a minute" : wait_s > 3600 ? "over an hour" : `about ${minutes} min`;
  return [html("b", {}, `Estimate: ${time}${float ? ", unless integers are fixed sooner" : ""}.`), " At their present trend, the levels fit the limits then."];
}

function checkRow({ check, solution }, lost) {
  if (!check) return null;
  const { vpl_m, lpl_m, vertical_separation_m: upM, lateral_separation_m: acrossM } = solution.check;
  const figures = [
    vpl_m != null && `Its VPL is ${lengthText(vpl_m, "m")} and its LPL ${lengthText(lpl_m, "m")}.`,
    upM != null && `It lies ${lengthText(Math.abs(upM), "m")} vertically and ${lengthText(acrossM, "m")} laterally from this solution.`,
  ];
  return html("p", { id: "check", class: `warning ${lost ? "stale" : check.level}` }, mark(),
    html("span", {}, html("b", {}, `Receiver's own fix: ${check.title}. `), [check.why, ...figures].filter(Boolean).join(" ")));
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
      fixBadge(aircraft),
      html("span", { class: `badge ${tone(verdict)}` }, verdict.title)),
    verdict.level === "good"
      ? html("small", {}, (solution.estimator === "carrier" ? CARRIER_MEANINGS : MEANINGS)[modeClass(solution.mode)],
        aircraft.switch && ` In use since ${clockText(aircraft.switch.time_s)}.`)
      : verdict.why && html("p", { class: `warning ${tone(verdict)}` }, mark(), verdict.why),
    !lost && aircraft.outlook && html("p", { id: "outlook" }, outlookText(aircraft)),
    html("small", { class: "heading" }, "Vertical protection level (VPL): the bound on the error"),
    gauges(solution),
    html("dl", { class: "facts" }, facts([
      ["Lateral level / limit", `${lengthText(solution?.lpl_m)} / ${lengthText(solution?.lal_m, "m")}`],
      ...(solution?.lateral_error_m == null ? [] : [["True lateral error", fixed(solution.lateral_error_m, 2, "m")]]),
      ["Satellites used", fixed(aircraft.used, 0)],
      ["Correction age", fixed(solution?.correction_age_s, 1, "s")],
      ["From the station", distance(solution?.distance_m)],
    ])),
    aircraft.frame && html("small", { id: "frame" }, aircraft.frame),
    checkRow(aircraft, lost),
    aircraft.cautions.map((text) => html("p", { class: "warning caution" }, mark(), text)),
  );
}
