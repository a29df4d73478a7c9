// The view in the page's address, so that it can be linked to, reloaded and gone back to.

const MENUS = { group: "layer", year: "year", measure: "measure", map: "colouring" };
const slug = (text) => text.toLowerCase().replace(/[\s,]+/g, "-");
const keyOf = (option) => option.getAttribute("value") ?? slug(option.textContent);

// Put the view in the address: as a new step of the history, unless it is to `replace` the last.
function remember(area, replace = false) {
  const view = new URLSearchParams(area === null ? {} : { area: content.ids[area] });
  for (const [name, id] of Object.entries(MENUS)) view.set(name, keyOf(byId(id).selectedOptions[0]));
  if (`#${view}` !== location.hash) history[replace ? "replaceState" : "pushState"](null, "", `#${view}`);
  byId("copied").textContent = "";
}

// Set a menu as the address has it, or else to its `usual` choice. Returns what was asked for, if the menu lacks it.
function recall(view, name, usual) {
  const menu = byId(MENUS[name]);
  const found = [...menu.options].findIndex((option) => keyOf(option) === view.get(name));
  menu.selectedIndex = found < 0 ? usual : found;
  return found < 0 && view.has(name) ? [`${name} \u201c${view.get(name)}\u201d`] : [];
}

async function copyLink() {
  try {
    await navigator.clipboard.writeText(location.href);
    byId("copied").textContent = "Copied.";
  } catch {
    byId("copied").textContent = location.href; // The browser forbids it, so the link is selected instead.
    getSelection().selectAllChildren(byId("copied"));
  }
}
