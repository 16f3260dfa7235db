// Asks the server for its state twice a second, and draws the frame and every card from it.

import { drawAircraft } from "./aircraft.js";
import { drawApproach } from "./approach.js";
import { drawControls } from "./controls.js";
import { byId, chooser, clamp, clockText, dateText, fold, html, lengthText, mark, onFold, show, tone } from "./dom.js";
import { drawCorrections, drawEvents, drawReceivers, drawSignals } from "./lists.js";
import { drawPlan } from "./plan.js";
import { drawIono, drawProtection } from "./plots.js";
import { drawSky } from "./sky.js";
import { drawHistory, drawService } from "./station.js";

const UPDATE_MS = 500;
const SILENCE_MS = 3000;
const NOTES_SHOWN = 4;
const KEPT_ROWS = { iono: 1200, flight: 2400, events: 200 };
const LOST = {
  level: "stale",
  title: "No connection to the dashboard",
  why: "Its program has stopped, or the network is down. Everything below is stale.",
  notes: [],
};

const history = { iono: [], flight: [], events: [] };
let view = null;
const asked = new URLSearchParams(location.search);
let wanted = { station: asked.get("station") ?? "", aircraft: asked.get("aircraft") ?? "" };
let heardMs = Date.now();
let wake = () => {};

const chooseSpan = chooser(byId("spans"), "600", draw);
const chooseReceiver = chooser(byId("signal-sources"), "0", draw);
const chooseFilter = chooser(byId("filters"), "dfree", draw);
const chooseZoom = chooser(byId("zooms"), "auto", draw);
const chooseAircraft = chooser(byId("fleet"), wanted.aircraft, (aircraft) => want({ ...wanted, aircraft }));
const chooseStation = chooser(byId("stations"), wanted.station, (station) => want({ station, aircraft: "" }));

function want(choice) {
  wanted = choice;
  window.history.replaceState(null, "", `?${new URLSearchParams(Object.entries(wanted).filter(([, name]) => name))}`);
  wake();
}

async function update() {
  const askedMs = Date.now(); // an answer that was long on its way is that old
  const query = new URLSearchParams({ ...wanted, known: view?.known ?? "" });
  view = await (await fetch(`update?${query}`, { signal: AbortSignal.timeout(5 * SILENCE_MS) })).json();
  heardMs = askedMs;
  for (const [name, { fresh, rows }] of Object.entries(view.history)) {
    history[name] = (fresh ? rows : history[name].concat(rows)).slice(-KEPT_ROWS[name]);
  }
}

async function follow() {
  for (;;) {
    await update().catch(() => {}); // it shows as silence soon enough
    queueMicrotask(draw);
    await new Promise((resolve) => setTimeout((wake = resolve), UPDATE_MS));
  }
}

function drawVerdict(verdict) {
  const { title, why, notes } = verdict;
  byId("verdict").className = tone(verdict);
  show(byId("verdict-title"), title);
  show(byId("verdict-why"), why);
  const items = notes.map((note) => html("li", {}, note));
  const more = items.length > NOTES_SHOWN + 1 ? items.splice(NOTES_SHOWN) : [];
  show(byId("verdict-notes"), items, more.length > 0 && html("li", {}, fold("notes", `And ${more.length} more`, () => html("ul", {}, more))));
  document.title = `${title} · GBAS ${view?.station ?? ""}`;
}

function drawStations(lost) {
  const stations = view.stations.map((one) =>
    [one.name, html("span", { class: lost ? "stale" : tone(one) }, mark()), html("bdi", {}, one.name), ` · ${lost ? "stale" : one.title}`]);
  chooseStation(view.stations.some(({ name }) => name !== view.station) ? stations : [], view.station);
  byId("station-limit").hidden = !view.station_limit;
  show(byId("station-limit"), `The broker has more stations. The dashboard lists ${view.station_limit} at most.`);
}

function drawFrame(lost) {
  drawStations(lost);
  show(byId("station"), view.station);
  show(byId("caption"), view.caption);
  show(byId("clock"), view.time_s && [html("span", {}, `${dateText(view.time_s)} `), `${clockText(view.time_s)} UTC`]);
  byId("clock").dateTime = view.time_s ? new Date(view.time_s * 1000).toISOString() : "";
  const [plot, ...chapters] = view.story;
  byId("story").hidden = !plot;
  show(byId("story"), html("b", {}, plot), html("ol", {}, chapters.map((text) => html("li", {}, text))));
  const fleet = view.fleet.map(({ name, verdict, mode, fix, check, vpl_m }) => {
    const shown = lost ? { level: "stale", title: "stale" } : check?.level === "bad" ? { level: "bad", title: "Wrong fix" } : verdict;
    const state = shown.level === "good" ? `${mode}${fix === "fixed" ? ", fixed," : ""} ${lengthText(vpl_m, "m")}` : shown.title;
    return [name, html("span", { class: tone(shown) }, mark()), `${name} · ${state}`];
  });
  chooseAircraft(fleet.length > 1 || view.missing ? fleet : [], view.aircraft?.name ?? null);
  for (const card of document.querySelectorAll("[data-from]")) card.classList.toggle("old", lost || !!view.stale[card.dataset.from]);
}

const isLost = () => Date.now() - heardMs > SILENCE_MS;

function draw() {
  const lost = isLost();
  if (lost || view) drawVerdict(lost ? LOST : view.verdict);
  if (!view) return;
  drawFrame(lost);
  drawControls(view, lost, wanted.aircraft, () => wake());
  // Each plot ends at its own sender's latest epoch: the two need not be at the same time.
  const longestS = Number(chooseSpan([["120", "2 min"], ["600", "10 min"]]));
  const shown = (rows, endS) => [endS ?? view.time_s, clamp(endS - rows[0]?.time_s || 0, 60, longestS)];
  drawAircraft(view, lost);
  drawApproach(view.aircraft, history.flight, lost);
  const markers = history.events.filter(({ marker, time_s, aircraft }) => marker && time_s && (!aircraft || aircraft === view.aircraft?.name));
  drawProtection(history.flight, markers, ...shown(history.flight, view.aircraft?.time_s));
  drawIono(history.iono, view.in_step ? history.flight : [], markers, ...shown(history.iono, view.ground.time_s));
  drawSky(view);
  drawPlan(view, history.flight, chooseZoom, lost);
  drawEvents(history.events);
  drawSignals(view, chooseReceiver);
  drawReceivers(view);
  drawService(view.ground, lost || view.ground.stale);
  drawHistory(view, draw);
  drawCorrections(view, chooseFilter);
}

// The system's scheme, until the button is pressed.
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");
function applyScheme() {
  const scheme = localStorage.getItem("scheme") ?? (systemIsDark.matches ? "dark" : "light");
  document.documentElement.dataset.scheme = scheme;
  byId("scheme").setAttribute("aria-pressed", scheme === "dark");
  draw();
}
byId("scheme").addEventListener("click", () => {
  localStorage.setItem("scheme", document.documentElement.dataset.scheme === "dark" ? "light" : "dark");
  applyScheme();
});
systemIsDark.addEventListener("change", applyScheme);

// A connection that dies without a word raises no error, so silence is what we go by.
setInterval(() => isLost() && draw(), UPDATE_MS);
addEventListener("resize", draw);
onFold(draw);
document.addEventListener("visibilitychange", () => {
  draw();
  wake();
});
follow();
applyScheme();
