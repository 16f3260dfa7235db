// The plan view: the station, where aircraft land, and each aircraft's track and bound. It needs no map.

import { legs } from "./approach.js";
import { byId, lengthText, scaleText, show, svg, tone } from "./dom.js";
import { placeLabels } from "./labels.js";

const RUNWAY_WIDTH_M = 45;
const MARGIN_PX = 36;
const NEAR_PAD_WIDTHS = 5; // within this, the automatic view is the pad's
const STATION = [0, 0];

// The points that must be in view, and the least span in metres.
function area(zoom, { places, aircraft }, pad, chosen, flight) {
  const site = [STATION, ...places.flatMap(({ threshold_m, end_m, pad_m }) => (pad_m ? [threshold_m] : [threshold_m, end_m]))];
  const place = chosen?.place_m ?? flight.findLast((row) => row.plan_m)?.plan_m;
  const offM = pad && place ? Math.hypot(...place.map((metres, axis) => metres - pad.threshold_m[axis])) : Infinity;
  if (pad && zoom === "pad") return [[pad.threshold_m], 1.2 * pad.pad_m];
  if (zoom === "auto" && offM < NEAR_PAD_WIDTHS * pad?.pad_m) {
    // In doublings, so that the view does not follow every change of the level.
    const widths = Math.max(1, (2 * (offM + (chosen?.lpl_m ?? 0))) / pad.pad_m);
    return [[pad.threshold_m], 1.2 * pad.pad_m * 2 ** Math.ceil(Math.log2(widths))];
  }
  if (zoom === "aircraft" && place) return [[place], Math.max(1, 8 * (chosen?.lpl_m ?? 5))];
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

// This and the next give a shape and its label.
function landingPlace({ name, threshold_m, end_m, pad_m }, { at, line, perM }) {
  const [x, y] = at(threshold_m);
  if (pad_m) {
    const radius = Math.max(5, (pad_m / 2) * perM);
    const cross = radius > 20 && svg("path", { class: "path", d: `M${x - radius} ${y}h${2 * radius}M${x} ${y - radius}v${2 * radius}` });
    const text = `${name === "pad" ? name : `pad ${name}`}, ${scaleText(pad_m)}`;
    return [svg("g", {}, svg("circle", { class: "pad", cx: x, cy: y, r: radius }), cross), { x, y, radius, text }];
  }
  const [endX, endY] = at(end_m);
  const before = threshold_m.map((metres, axis) => metres + 4 * (metres - end_m[axis]));
  const shape = svg("g", {},
    svg("polyline", { class: "path", points: line([before, threshold_m]) }),
    svg("polyline", { class: "runway", points: line([threshold_m, end_m]), "stroke-width": Math.max(5, RUNWAY_WIDTH_M * perM) }));
  return [shape, { x: (x + endX) / 2, y: (y + endY) / 2, radius: 7, text: `runway ${name}` }];
}

function marker({ name, place_m, lpl_m }, verdict, { at, perM }) {
  const [x, y] = at(place_m);
  const shape = svg("g", { class: `aircraft ${verdict}`, transform: `translate(${x} ${y})` },
    lpl_m && svg("circle", { class: "bound", r: lpl_m * perM }), svg("circle", { r: 4.5 }));
  const text = `${name}${lpl_m ? ` ±${lengthText(lpl_m, "m")}` : ""}`;
  return [shape, { x, y, radius: Math.max(7, Math.min(40, lpl_m * perM)), text, kind: "strong" }];
}

// A null in a track is a time without a position.
const trackPath = (track, { at }) => track.map((place, index) => (place ? `${track[index - 1] ? "L" : "M"}${at(place)}` : "")).join("");

function scaleBar(perM, height) {
  const power = 10 ** Math.floor(Math.log10(90 / perM));
  const metres = [5, 2, 1].map((n) => n * power).find((length) => length * perM <= 90);
  return svg("g", { transform: `translate(8 ${height - 8})` },
    svg("path", { class: "bar", d: `M0-4V0H${metres * perM}V-4` }), svg("text", { x: (metres * perM) / 2, y: -6 }, scaleText(metres)));
}

export function drawPlan({ plan, fleet, aircraft }, flight, choose, lost) {
  const node = byId("plan-view");
  const pad = plan?.places.find(({ name, pad_m }) => pad_m && (!aircraft?.approach || name === aircraft.approach.name));
  const [near, far] = [[["auto", "Auto"], ["pad", "Pad"]], [["all", "All"], ["site", "Site"], ["aircraft", "Aircraft"]]];
  const zoom = choose(pad ? [...near, ...far] : far);
  const { width, height } = node.getBoundingClientRect();
  if (!plan) return show(node, svg("text", { x: width / 2, y: height / 2 }, "The station's place is not yet known."));
  const chosen = plan.aircraft.find(({ name }) => name === aircraft?.name);
  const map = projection(...area(zoom, plan, pad, chosen, flight), width, height);
  const tones = new Map(fleet.map(({ name, verdict }) => [name, lost ? "stale" : tone(verdict)]));
  const places = plan.places.map((place) => landingPlace(place, map));
  const markers = [...new Set([chosen, ...plan.aircraft])].filter((one) => one?.place_m).map((one) => marker(one, tones.get(one.name), map));
  const [x, y] = map.at(STATION);
  show(
    node,
    places.map(([shape]) => shape),
    plan.aircraft.map(({ track_m }) => svg("path", { class: "trail other", d: trackPath(track_m, map) })),
    legs(flight, "plan_m").map(({ style, places }) => svg("polyline", { class: `trail ${style}`, points: map.line(places) })),
    svg("path", { class: "station", transform: `translate(${x} ${y})`, d: "M0-7l6 11h-12z" }),
    markers.map(([shape]) => shape),
    placeLabels([...[...markers, ...places].map(([, label]) => label), { x, y, radius: 7, text: "station" }], width, height),
    scaleBar(map.perM, height),
  );
}
