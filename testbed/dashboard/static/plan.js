// The plan view: the station, where aircraft land, and each aircraft's track and bound. It needs no map.

import { legs } from "./approach.js";
import { byId, distance, lengthText, show, svg, tone } from "./dom.js";

const RUNWAY_WIDTH_M = 45;
const MARGIN_PX = 52;
const STATION = [0, 0];

// The points that must be in view, and the least span in metres.
function area(zoom, { places, aircraft }, chosen, flight) {
  const site = [STATION, ...places.flatMap(({ threshold_m, end_m, pad_m }) => (pad_m ? [threshold_m] : [threshold_m, end_m]))];
  const place = chosen?.place_m ?? flight.at(-1)?.plan_m;
  if (zoom === "aircraft" && place) return [[place], Math.max(10, 8 * (chosen?.lpl_m ?? 5))];
  if (zoom === "site") return [site, 30];
  return [[...site, ...flight.map((row) => row.plan_m), ...aircraft.flatMap(({ place_m, track_m }) => [place_m, ...track_m])].filter(Boolean), 30];
}

function projection(points, leastM, width, height) {
  const [east, north] = [0, 1].map((axis) => {
    const values = points.map((point) => point[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return { middle: (low + high) / 2, span: Math.max(high - low, leastM) };
  });
  const perM = Math.min(Math.max(width - 2 * MARGIN_PX, 1) / east.span, Math.max(height - 2 * MARGIN_PX, 1) / north.span);
  const at = ([eastM, northM]) => [width / 2 + (eastM - east.middle) * perM, height / 2 - (northM - north.middle) * perM].map((px) => +px.toFixed(1));
  return { perM, at, line: (places) => places.map(at).join(" ") };
}

function landingPlace({ name, threshold_m, end_m, pad_m }, { at, line, perM }) {
  const [x, y] = at(threshold_m);
  if (pad_m) {
    const r = Math.max(7, (pad_m / 2) * perM);
    return svg("g", {}, svg("circle", { class: "pad", cx: x, cy: y, r }), svg("text", { x, y: y + r + 13 }, `pad ${name}`));
  }
  const [endX, endY] = at(end_m);
  const before = threshold_m.map((metres, axis) => metres + 4 * (metres - end_m[axis]));
  return svg("g", {},
    svg("polyline", { class: "path", points: line([before, threshold_m]) }),
    svg("polyline", { class: "runway", points: line([threshold_m, end_m]), "stroke-width": Math.max(5, RUNWAY_WIDTH_M * perM) }),
    svg("text", { x: (x + endX) / 2, y: Math.max(y, endY, at(STATION)[1] < Math.max(y, endY) + 25 ? at(STATION)[1] : 0) + 20 }, `runway ${name}`));
}

function marker({ name, place_m, lpl_m }, verdict, { at, perM }) {
  const [x, y] = at(place_m);
  return svg("g", { class: `aircraft ${verdict}`, transform: `translate(${x} ${y})` },
    lpl_m && svg("circle", { class: "bound", r: lpl_m * perM }),
    svg("circle", { r: 4.5 }),
    svg("text", { y: -9 - Math.min(40, lpl_m * perM) }, `${name}${lpl_m ? ` ±${lengthText(lpl_m, "m")}` : ""}`));
}

function scaleBar(perM, height) {
  const power = 10 ** Math.floor(Math.log10(90 / perM));
  const metres = [5, 2, 1].map((n) => n * power).find((length) => length * perM <= 90);
  return svg("g", { transform: `translate(8 ${height - 8})` },
    svg("path", { class: "bar", d: `M0-4V0H${metres * perM}V-4` }), svg("text", { x: (metres * perM) / 2, y: -6 }, distance(metres)));
}

export function drawPlan({ plan, fleet, aircraft }, history, choose, lost) {
  const node = byId("plan-view");
  const zoom = choose([["all", "All"], ["site", "Site"], ["aircraft", "Aircraft"]]);
  const { width, height } = node.getBoundingClientRect();
  if (!plan) return show(node, svg("text", { x: width / 2, y: height / 2 }, "The station's place is not yet known."));
  const flight = history.filter((row) => row.plan_m);
  const map = projection(...area(zoom, plan, plan.aircraft.find(({ name }) => name === aircraft?.name), flight), width, height);
  const tones = new Map(fleet.map(({ name, verdict }) => [name, lost ? "stale" : tone(verdict)]));
  show(
    node,
    plan.places.map((place) => landingPlace(place, map)),
    plan.aircraft.map(({ track_m }) => svg("polyline", { class: "trail other", points: map.line(track_m) })),
    legs(flight, "plan_m").map(({ style, places }) => svg("polyline", { class: `trail ${style}`, points: map.line(places) })),
    svg("g", { transform: `translate(${map.at(STATION)})` }, svg("path", { class: "station", d: "M0-7l6 11h-12z" }), svg("text", { x: -30, y: 4 }, "station")),
    plan.aircraft.filter(({ place_m }) => place_m).map((one) => marker(one, tones.get(one.name), map)),
    scaleBar(map.perM, height),
  );
}
