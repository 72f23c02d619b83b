// Builds elements. Strings only ever become text nodes, so nothing that a user wrote can act as markup.

const SVG = "http://www.w3.org/2000/svg";
let lastId = 0;

/** h("a.button.primary", {href, onclick}, "Text", child); the attributes may be left out. */
export function h(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElement(tag), classes, content);
}

export function svg(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  return build(document.createElementNS(SVG, tag), classes, content);
}

/** Replaces an element's children. Lists are flattened, and what is null, false or "" is left out. */
export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export function uniqueId() {
  lastId += 1;
  return `id-${lastId}`;
}

function build(element, classes, content) {
  const attributes = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) element.classList.add(...classes.filter(Boolean));
  return fill(element, content);
}
