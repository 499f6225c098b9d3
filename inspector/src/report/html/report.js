// @ts-check
// Filters the items of a report. Without it, the page shows them all.
(() => {
  const controls = document.getElementById("filter");
  if (!controls) return;
  const search = /** @type {HTMLInputElement} */ (document.getElementById("search"));
  const shown = /** @type {HTMLElement} */ (document.getElementById("shown"));
  /** @type {(selector: string) => HTMLElement[]} */
  const all = (selector) => Array.from(document.querySelectorAll(selector));
  const boxes = /** @type {HTMLInputElement[]} */ (all("#filter [type=checkbox]"));
  const groups = /** @type {HTMLDetailsElement[]} */ (all(".group"));
  /** @type {{element: HTMLElement, text: string}[]} */
  const items = all(".item").map((element) => ({
    element,
    text: `${element.dataset.also ?? ""} ${element.textContent}`.toLowerCase(),
  }));

  /** @returns {void} */
  function apply() {
    const wanted = search.value.trim().toLowerCase();
    const kinds = boxes.filter((box) => box.checked).map((box) => box.value);
    for (const { element, text } of items) {
      element.hidden = !kinds.includes(element.dataset.kind ?? "") || !text.includes(wanted);
    }
    for (const group of groups) {
      group.hidden = !group.querySelector(".item:not([hidden])");
      group.open ||= wanted !== "";
    }
    shown.textContent = `${items.filter((item) => !item.element.hidden).length} of ${items.length} shown`;
  }

  controls.hidden = false;
  controls.addEventListener("input", apply);
  apply();
})();
