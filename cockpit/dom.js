// Views describe what they want, and render() changes only what differs. So the focus, a selection
// and typed text survive each refresh. A string always becomes text, and never markup.

/** @typedef {Record<string, unknown>} Props */
/** @typedef {{ tag: string, props: Props, children: Child[] }} Description */
/** @typedef {Description | string | number | false | null | undefined | Children} Child */
/** @typedef {Child[]} Children */

const SVG_TAGS = new Set(["svg", "path"]);
const PROPERTIES = /^(on.*|value|checked|plot)$/;
// A name from the wire could hide behind these, or turn the text after it round.
const INVISIBLE = /(?!\n)[\p{Cc}\p{Cf}]/gu;

/** @type {WeakMap<Node, { key: string, props: Props }>} */
const drawn = new WeakMap();

/**
 * Describes an element. The prop `key` tells it from its siblings in a list that changes.
 * @param {string} selector such as "div.card.wide"
 * @param {Props} props
 * @param {Children} children
 * @returns {Description}
 */
export function h(selector, props = {}, ...children) {
  const [tag = "div", ...classes] = selector.split(".");
  const all = [...classes, props.class].filter(Boolean).join(" ");
  return { tag, props: { ...props, class: all || undefined }, children };
}

/**
 * @param {Children} children
 * @param {string} place
 * @param {Map<string, Description | string>} wanted
 */
function flatten(children, place, wanted) {
  children.forEach((child, index) => {
    if (Array.isArray(child)) {
      flatten(child, `${place}${index}.`, wanted);
    } else if (typeof child === "string" || typeof child === "number") {
      wanted.set(`${place}${index}`, String(child).replace(INVISIBLE, "\ufffd"));
    } else if (child) {
      const key = `${place}${child.tag} ${child.props.key ?? index}`;
      wanted.set(wanted.has(key) ? `${key} ${index}` : key, child);
    }
  });
  return wanted;
}

/**
 * @param {Element} element
 * @param {string} name
 * @param {unknown} value
 */
function setProp(element, name, value) {
  if (PROPERTIES.test(name)) {
    if (Reflect.get(element, name) !== value) Reflect.set(element, name, value ?? null);
  } else if (name === "style" && element instanceof HTMLElement) {
    // Cockpit's content security policy forbids the attribute.
    element.style.cssText = String(value ?? "");
  } else if (value === undefined || value === false) {
    element.removeAttribute(name);
  } else {
    element.setAttribute(name, value === true ? "" : String(value));
  }
}

/** @param {Description | string} child */
function create(child) {
  if (typeof child === "string") return document.createTextNode(child);
  return SVG_TAGS.has(child.tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", child.tag)
    : document.createElement(child.tag);
}

/**
 * @param {Node} node
 * @param {string} key
 * @param {Description | string} child
 */
function update(node, key, child) {
  const before = drawn.get(node)?.props ?? {};
  const props = typeof child === "string" ? {} : child.props;
  drawn.set(node, { key, props });
  if (typeof child === "string") {
    if (node.nodeValue !== child) node.nodeValue = child;
  } else if (node instanceof Element) {
    render(node, ...child.children);
    for (const name of Object.keys({ ...before, ...props }))
      if (name !== "key" && props[name] !== before[name]) setProp(node, name, props[name]);
  }
}

/**
 * @param {Element} parent
 * @param {Children} children
 */
export function render(parent, ...children) {
  const wanted = flatten(children, "", new Map());
  /** @type {Map<string, ChildNode>} */
  const kept = new Map();
  for (const node of [...parent.childNodes]) {
    const key = drawn.get(node)?.key;
    if (key !== undefined && wanted.has(key)) kept.set(key, node);
    else node.remove();
  }
  let next = parent.firstChild;
  for (const [key, child] of wanted) {
    const node = kept.get(key) ?? create(child);
    if (node === next) next = node.nextSibling;
    else parent.insertBefore(node, next);
    update(node, key, child);
  }
}

/** Has the page and its dialog drawn again, after a change of what they show. */
export function redraw() {
  window.dispatchEvent(new Event("redraw"));
}
