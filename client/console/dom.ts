/** Building elements. Text only ever becomes text nodes, so no name can be markup. */

type Child = Node | string;
type Attributes = Record<string, string | number>;

function fill<E extends Element>(element: E, attributes: Attributes, children: Child[]): E {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

export function html<K extends keyof HTMLElementTagNameMap>(tag: K, attributes: Attributes = {}, ...children: Child[]): HTMLElementTagNameMap[K] {
  return fill(document.createElement(tag), attributes, children);
}

export function svg<K extends keyof SVGElementTagNameMap>(tag: K, attributes: Attributes = {}, ...children: Child[]): SVGElementTagNameMap[K] {
  return fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function section(id: string, title: string, ...children: Child[]): HTMLElement {
  return html("section", { id }, html("h2", {}, title), ...children);
}

export interface Row<T> {
  element: HTMLElement;
  show(item: T): void;
}

/** Keeps a child of `parent` for each item. A row lasts as long as its key, and so does the focus in it. */
export function list<T>(parent: HTMLElement, key: (item: T) => string, make: (item: T) => Row<T>): (items: T[]) => void {
  let rows = new Map<string, Row<T>>();
  return (items) => {
    const next = new Map(items.map((item) => [key(item), rows.get(key(item)) ?? make(item)]));
    for (const [name, { element }] of rows) {
      if (next.has(name)) continue;
      // Or the keyboard would begin again at the top of the page.
      if (element.contains(document.activeElement)) fill(parent, { tabindex: -1 }, []).focus();
      element.remove();
    }
    rows = next;
    [...next.values()].forEach((row, index) => {
      if (parent.children[index] !== row.element) parent.insertBefore(row.element, parent.children[index] ?? null);
    });
    for (const item of items) next.get(key(item))?.show(item);
  };
}

/** A row that never changes. */
export function fixed<T>(element: HTMLElement): Row<T> {
  return { element, show: () => undefined };
}

/** A list that shows only so many, and has a field to search the others once there are more. */
export function shortened<T>(most: number, what: string, words: (item: T) => string, show: (items: T[]) => void): Row<T[]> {
  const [search, count] = [html("input", { type: "search" }), html("span", { class: "quiet" })];
  const element = html("p", { class: "row", hidden: "" }, html("label", {}, `Find ${what}`, search), count);
  let all: T[] = [];
  const update = (items: T[]): void => {
    all = items;
    const found = all.filter((item) => words(item).toLowerCase().includes(search.value.toLowerCase()));
    element.hidden = all.length <= most && !search.value;
    count.textContent = `${Math.min(found.length, most)} of ${all.length}`;
    show(found.slice(0, most));
  };
  search.addEventListener("input", () => {
    update(all);
  });
  return { element, show: update };
}
