// Elements are built from nodes and never from markup, so a name or a message stays text.

export const byId = (id) => document.getElementById(id);

/** `h("p.note", {title: "…"}, "text", child)`. Children that are null, false or "" are left out. */
export function h(selector, ...contents) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.className = classes.join(" ");
  if (contents[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(contents.shift())) element.setAttribute(name, value);
  }
  element.append(...present(contents));
  return element;
}

/** Changes only what differs, so that focus, selections and clicks survive each update. */
export function fill(parent, ...contents) {
  const wanted = present(contents).map((each) => (each instanceof Node ? each : new Text(each)));
  wanted.forEach((node, i) => {
    const old = parent.childNodes[i];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) adopt(old, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function adopt(old, node) {
  if (node instanceof Text) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames())
    if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) old.setAttribute(name, value);
  fill(old, ...node.childNodes);
}

function present(contents) {
  return contents.flat(Infinity).filter((each) => each != null && each !== false && each !== "");
}

/** Names and their values. A pair without a value is left out. */
export function facts(...pairs) {
  const known = pairs.filter(([, value]) => value);
  return h(
    "dl",
    known.map(([name, value]) => h("div", h("dt", name), h("dd", value))),
  );
}

export function table(headings, rows) {
  const head = h(
    "thead",
    h(
      "tr",
      headings.map((each) => h("th", each)),
    ),
  );
  const body = h(
    "tbody",
    rows.map((row) =>
      h(
        "tr",
        row.map((cell) => h("td", cell)),
      ),
    ),
  );
  return h("div.scroll", h("table", head, body));
}

export const pill = (level, text) => h(`span.pill.${level}`, text);

export const address = (route, query = {}) => `${route}?${new URLSearchParams(query)}`;

/** A new tab, so that a refusal is shown there and the page stays. */
export const download = (text, route, query) =>
  h("a", { href: address(route, query), target: "_blank" }, text);

export async function get(route, query, limitS = 30) {
  const reply = await fetch(address(route, query), { signal: AbortSignal.timeout(1000 * limitS) });
  if (!reply.ok) throw new Error(await reply.text());
  return reply.json();
}
