// The search box: any part of a name or a code, whatever its capitals and accents.

const MATCHES = 30;
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();

function startSearch(input, list, choose) {
  const keys = content.ids.map((id, area) => [plain(content.names[area]), plain(id)]);
  let [found, active] = [[], 0];

  // Whole names and codes come first, then those that start with the text, then those that hold it.
  function matching(text) {
    const tests = [(key) => key === text, (key) => key.startsWith(text), (key) => key.includes(text)];
    const areas = tests.flatMap((test) => keys.flatMap((own, area) => (own.some(test) ? [area] : [])));
    return [...new Set(areas)].slice(0, MATCHES);
  }

  function open(isOpen) {
    list.hidden = !isOpen;
    input.setAttribute("aria-expanded", isOpen);
    input.removeAttribute("aria-activedescendant");
  }

  function highlight(position) {
    if (!found.length) return;
    active = (position + found.length) % found.length;
    [...list.children].forEach((item, k) => item.setAttribute("aria-selected", k === active));
    input.setAttribute("aria-activedescendant", `match-${active}`);
    list.children[active].scrollIntoView({ block: "nearest" });
  }

  function take(area) {
    input.value = "";
    open(false);
    choose(area);
  }

  input.addEventListener("input", () => {
    const text = plain(input.value);
    found = text ? matching(text) : [];
    list.replaceChildren(...found.map((area, k) => element("li", placeName(area), { id: `match-${k}`, role: "option" })));
    found.forEach((area, k) => list.children[k].addEventListener("click", () => take(area)));
    if (!found.length) list.append(element("li", "No area matches.", { role: "option", "aria-disabled": true }));
    open(Boolean(text));
    highlight(0);
  });
  input.addEventListener("keydown", (event) => {
    if (list.hidden) return;
    if (event.key === "ArrowDown") highlight(active + 1);
    else if (event.key === "ArrowUp") highlight(active - 1);
    else if (event.key === "Enter" && found.length) take(found[active]);
    else if (event.key === "Escape") open(false);
    else return;
    event.preventDefault();
  });
  list.addEventListener("mousedown", (event) => event.preventDefault()); // Or the box would lose the focus, and close.
  input.addEventListener("blur", () => open(false));
}
