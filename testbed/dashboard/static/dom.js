// Building the page. Text only ever enters it as text nodes, so a name cannot become markup.

export const byId = (id) => document.getElementById(id);

function filled(node, { style = {}, ...attributes }, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  Object.assign(node.style, style);
  node.append(...children.flat().filter(Boolean));
  return node;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Brings `node`'s children into line with new ones, keeping the nodes that it can. Replacing them twice a second
// would swallow clicks, and lose focus, selections and tooltips.
export function show(node, ...children) {
  const wanted = children.flat().filter(Boolean).map((child) => (child instanceof Node ? child : new Text(child)));
  while (node.childNodes.length > wanted.length) node.lastChild.remove();
  wanted.forEach((child, index) => {
    const old = node.childNodes[index];
    if (!old) node.append(child);
    else if (old.isEqualNode(child)) return;
    else if (old instanceof Element && old.nodeName === child.nodeName) update(old, child);
    else old.replaceWith(child);
  });
}

function update(old, fresh) {
  for (const { name } of [...old.attributes]) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) {
    // The content security policy refuses a style attribute, but not its properties.
    if (name === "style") old.style.cssText = fresh.style.cssText;
    else if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  show(old, ...fresh.childNodes);
}

export const empty = (text, tag = "p") => html(tag, { class: "empty" }, text);
export const mark = () => html("span", { class: "mark", "aria-hidden": true });
export const facts = (entries) => entries.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));

export function fixed(value, decimals, unit = "") {
  if (value == null) return "–";
  return `${value.toFixed(decimals).replace(/^-(?=[0.]+$)/, "").replace("-", "−")} ${unit}`.trim();
}

// A protection level or a limit: to centimetres below ten metres.
export const lengthText = (metres, unit = "") => fixed(metres, metres < 10 ? 2 : 1, unit);
export const distance = (metres) => (Math.abs(metres) >= 1000 ? fixed(metres / 1000, 1, "km") : fixed(metres, Math.abs(metres) < 10 ? 2 : 0, "m"));
export const scaleText = (metres) => (metres >= 1000 ? `${metres / 1000} km` : `${+metres.toFixed(2)} m`);
export const clockText = (unixS) => new Date(unixS * 1000).toISOString().slice(11, 19);
export const dateText = (unixS) => new Date(unixS * 1000).toISOString().slice(0, 10);
export const minutesText = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;
export const tone = ({ level, starting }) => (starting ? "starting" : level);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Something that the reader can open. It stays open while the lists around it change, and is built only then.
const unfolded = new Set();
export function fold(key, summary, contents) {
  const open = unfolded.has(key);
  return html("details", { "data-key": key, ...(open && { open: "" }) }, html("summary", {}, summary), open && contents());
}

export function onFold(redraw) {
  document.addEventListener("click", (click) => {
    const key = click.target.closest?.("summary")?.parentNode.dataset.key;
    if (key == null) return;
    click.preventDefault();
    if (!unfolded.delete(key)) unfolded.add(key);
    redraw();
  });
}

// A row of buttons of which one is pressed. The function that it returns draws `options` and gives the chosen one.
export function chooser(node, preferred, onChange) {
  node.addEventListener("click", ({ target }) => {
    preferred = target.closest("button")?.value ?? preferred;
    onChange(preferred);
  });
  return (options, chosen = options.some(([value]) => value === preferred) ? preferred : options[0]?.[0]) => {
    show(node, options.map(([value, ...label]) => html("button", { value, "aria-pressed": value === chosen }, ...label)));
    return chosen;
  };
}
