// The search box: any part of a name or a code, whatever its capitals, accents and punctuation; or else near names.

const MATCHES = 30;
// Letters that Unicode does not take apart into a plain one and an accent.
const LETTERS = { ø: "o", ł: "l", ß: "ss", æ: "ae", œ: "oe", đ: "d", ð: "d", þ: "th", ı: "i", ħ: "h", "&": " and " };
const KINDS = /\b(the|of|city|town|county|borough|district|municipality|region|province|kommune?|gemeinde|stadt)\b/g;

const folded = (text) =>
  text
    .normalize("NFKD")
    .replace(/[\p{M}'\u2019]/gu, "")
    .toLowerCase()
    .replace(/[øłßæœđðþıħ&]/g, (letter) => LETTERS[letter])
    .replace(/[^\p{L}\p{N}]+/gu, " ")
    .replace(/\b(saint|sankt)\b/g, "st")
    .trim();
const squeezed = (text) => folded(text).replaceAll(" ", "");

// The fewest letters to add, drop, change or swap to make one text of the other.
function editDistance(a, b) {
  let [older, last] = [[], [...Array(b.length + 1).keys()]];
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1] ? older[j - 2] + 1 : Infinity;
      row[j] = Math.min(last[j] + 1, row[j - 1] + 1, last[j - 1] + (a[i - 1] !== b[j - 1]), swapped);
    }
    [older, last] = [last, row];
  }
  return last[b.length];
}

// A function from what is typed to the areas that match it, or failing any to those that are `near`. The whole is null.
function finder() {
  const places = [...content.ids.map((id, area) => [area, content.names[area], id]), [null, content.whole, content.whole]];
  const keys = places.map(([area, name, id]) => ({
    area,
    exact: [name, id, `${name} (${id})`].map((text) => text.normalize().toLowerCase()),
    plain: [name, id].map(squeezed),
  }));
  return (typed) => {
    const [exact, text] = [typed.normalize().toLowerCase().trim(), squeezed(typed)];
    const bare = squeezed(folded(typed).replace(KINDS, "")); // "Malmö kommun", or "Stockholms kommun"
    const tests = [
      (key) => key.exact.includes(exact),
      (key) => key.plain.includes(text),
      (key) => key.area !== null && text && key.plain.some((own) => own.startsWith(text)),
      (key) => key.area !== null && text && key.plain.some((own) => own.includes(text)),
      (key) => bare !== text && bare && key.plain[0] === bare,
      (key) => bare !== text && `${key.plain[0]}s` === bare,
    ];
    const found = new Set(tests.flatMap((test) => keys.filter(test)).map((key) => key.area));
    if (found.size || bare.length < 3) return { areas: [...found].slice(0, MATCHES), near: false };
    const most = Math.min(Math.floor(bare.length / 3), 3);
    const apart = ([name]) => {
      if (name.length > 3 && text.includes(name)) return most;
      return Math.abs(name.length - bare.length) > most ? Infinity : editDistance(name, bare);
    };
    const near = keys.map((key) => [apart(key.plain), key.area]).filter(([distance]) => distance <= most);
    return { areas: near.sort((a, b) => a[0] - b[0]).slice(0, 5).map(([, area]) => area), near: true };
  };
}

function startSearch(input, list, choose) {
  const find = finder();
  let [found, items, active] = [[], [], -1];

  function open(isOpen) {
    list.hidden = !isOpen;
    input.setAttribute("aria-expanded", isOpen);
    input.removeAttribute("aria-activedescendant");
  }

  function highlight(position) {
    if (!found.length) return;
    active = (position + found.length) % found.length;
    items.forEach((item, k) => item.setAttribute("aria-selected", k === active));
    input.setAttribute("aria-activedescendant", `match-${active}`);
    items[active].scrollIntoView({ block: "nearest" });
  }

  function take(area) {
    input.value = "";
    open(false);
    choose(area);
  }

  // A near name is only offered. Enter does not take one until the reader has picked it.
  function update() {
    const typed = input.value.trim();
    const { areas, near } = typed ? find(typed) : { areas: [] };
    [found, active] = [areas, -1];
    items = found.map((area, k) => element("li", placeName(area), { id: `match-${k}`, role: "option" }));
    items.forEach((item, k) => item.addEventListener("click", () => take(found[k])));
    const none = `No area matches.${found.length ? " Did you mean:" : ""}`;
    const heading = element("li", none, { role: "option", "aria-disabled": true });
    list.replaceChildren(...(near || !found.length ? [heading] : []), ...items);
    open(Boolean(typed));
    if (!near) highlight(0);
  }

  input.addEventListener("input", update);
  input.addEventListener("focus", update);
  input.addEventListener("keydown", (event) => {
    if (!["ArrowDown", "ArrowUp", "Enter", "Escape"].includes(event.key) || event.isComposing) return;
    const wasOpen = !list.hidden;
    if (!wasOpen) update();
    if (event.key === "Escape") open(false);
    else if (event.key === "Enter" && active >= 0) take(found[active]);
    else if (event.key === "ArrowDown" && wasOpen) highlight(active + 1);
    else if (event.key === "ArrowUp" && wasOpen) highlight(Math.max(active, 0) - 1);
    event.preventDefault();
  });
  list.addEventListener("mousedown", (event) => event.preventDefault()); // Or the box would lose the focus, and close.
  input.addEventListener("blur", () => open(false));
}
