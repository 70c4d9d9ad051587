// Makes elements. All text goes in as text nodes, never as markup.

export const byId = (id) => document.getElementById(id);

// A name that starts with "on" adds a listener. Attributes and children that are null or false are left out.
export function element(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  return fill(node, children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

// A disclosure whose content is made when it first opens.
export function disclosure(summary, open, build, ontoggle = () => {}) {
  const node = element("details", { open }, element("summary", {}, summary));
  const complete = () => node.open && node.children.length === 1 && node.append(element("div", {}, build()));
  complete();
  node.addEventListener("toggle", () => {
    complete();
    ontoggle(node.open);
  });
  return node;
}

export const spaced = (name) => String(name).replaceAll("_", " ");
export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
