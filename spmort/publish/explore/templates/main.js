// The reader's choices, and all that follows from them. Red is worse, whatever the measure.

const BETTER_TO_WORSE = ["#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b"];
const STANDINGS = {
  worse: ["#b2182b", `Worse than ${content.whole}`],
  better: ["#2166ac", "Better"],
  unclear: ["#e2e2e2", "No clear difference"],
  borrowed: ["#f3e3a8", "Borrowed from other areas"],
};
const ABSENT = "#8c8c8c";
const state = { area: content.ids.length === 1 ? 0 : null, series: null, map: null, request: 0 };

// Fill a menu, and keep its choice if that is still on it.
function offer(id, labels, fallback) {
  const menu = byId(id);
  const before = labels.indexOf(menu.selectedOptions[0]?.textContent);
  menu.replaceChildren(...labels.map((label) => element("option", label)));
  menu.selectedIndex = before < 0 ? fallback : before;
}

function offerFor(layer) {
  offer("measure", layer.measures.map((measure) => capital(measure.name)), 0);
  offer("year", layer.years.map(String), layer.years.indexOf(layer.observed.at(-1)));
}

// Show the view that the address names. What it asks for in vain is said, since the figures are then of something else.
async function followAddress() {
  const view = new URLSearchParams(location.hash.slice(1));
  const stray = recall(view, "group", 0);
  const layer = content.layers[byId("layer").selectedIndex];
  offerFor(layer);
  stray.push(...recall(view, "year", layer.years.indexOf(layer.observed.at(-1))));
  stray.push(...recall(view, "measure", 0), ...recall(view, "map", 0));
  const area = content.ids.indexOf(view.get("area"));
  if (area < 0 && view.has("area")) stray.push(`area \u201c${view.get("area")}\u201d`);
  const before = state.area;
  state.area = content.ids.length === 1 ? 0 : area < 0 ? null : area;
  await changeSeries();
  byId("stray").hidden = !stray.length;
  byId("stray").textContent = `The link asks for what this page does not have: ${stray.join(", ")}.`;
  document.querySelector("main").hidden = false; // Only now has the map a size.
  if (state.area !== before) state.map?.reveal(state.area);
}

async function changeSeries() {
  const layer = content.layers[byId("layer").selectedIndex];
  offerFor(layer);
  const request = ++state.request;
  const series = await seriesOf(layer, layer.measures[byId("measure").selectedIndex]);
  if (request !== state.request) return; // A later choice has overtaken this one.
  state.series = series;
  byId("doubts").hidden = !layer.doubts.length;
  byId("doubts").textContent = `Take care: the model failed some of its own checks (${layer.doubts.join(", ")}). ` +
    "Its intervals may be too narrow, or its estimates out. The report says more.";
  render();
}

// A walk across the map by its keys, in `steps`, is one step of the history.
function choose(area, steps = false) {
  state.area = content.ids.length === 1 ? 0 : area;
  remember(state.area, steps && state.stepping);
  state.stepping = steps;
  render();
}

function render() {
  const t = Math.min(byId("year").selectedIndex, state.series.layer.years.length - 1);
  byId("stray").hidden = true;
  renderResult(state.series, state.area, t);
  if (!state.map) return;
  const rows = content.ids.map((_, area) => state.series.level(area, t));
  const scheme = byId("colouring").value === "verdict" ? byStanding : byValue;
  const { colour, keys } = scheme(state.series.measure, rows.filter(Boolean), state.series.whole(t));
  if (rows.includes(null)) keys.push([ABSENT, "No estimate"]);
  state.map.show(rows.map((row) => (row ? colour(row) : ABSENT)), state.area);
  const against = scheme === byStanding ? `, against ${content.whole}` : "";
  byId("mapped").textContent = `${heading(state.series)}, ${state.series.layer.years[t]}${against}`;
  byId("legend").replaceChildren(
    ...keys.map(([fill, label]) => {
      const key = element("li", label);
      key.prepend(element("i", "", { style: `background: ${fill}` }));
      return key;
    }),
  );
}

function renderResult(series, area, t) {
  const { layer, measure } = series;
  const whole = layer.years.map((_, k) => series.whole(k));
  const own = area === null ? whole : layer.years.map((_, k) => series.level(area, k));
  const [row, name] = [own[t], placeName(area)];
  const compared = row && area !== null && content.ids.length > 1;
  const texts = {
    place: name,
    value: row ? `${number(measure, row.value)} ${measure.unit}` : "",
    interval: row ? `(${range(measure, row)})` : "",
    estimate: row ? estimateWords(series, row, t) : `${layer.name}: there is no estimate for this area.`,
    verdict: compared ? verdictWords(measure, row, whole[t]) : "",
    share: compared ? shareWords(row) : area === null ? `Choose an area to hold it against ${content.whole}.` : "",
    chosen: row ? `${name}: ${number(measure, row.value)} ${measure.unit} (${range(measure, row)})` : name,
    subject: `${name} over the years. ${heading(series)}`,
    caption: `${heading(series)}`,
    change: row && measure.changes ? changeWords(series, area === null ? null : series.change(area)) : "",
  };
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
  byId("verdict").className = compared ? standing(measure, row) : "";
  byId("everywhere").hidden = area === null || content.ids.length === 1;
  byId("history").hidden = !row || layer.years.length === 1;
  if (byId("history").hidden) return;
  drawTrend(byId("trend"), series, own, compared ? whole : own, t, name);
  const heads = ["Year", `${name}, with 95% interval`, ...(compared ? [placeName(null)] : [])];
  byId("heads").replaceChildren(...heads.map((text) => element("th", text, { scope: "col" })));
  byId("rows").replaceChildren(
    ...layer.years.map((year, k) => {
      const cells = [year, `${number(measure, own[k].value)} (${range(measure, own[k])})`, number(measure, whole[k].value)];
      const line = element("tr");
      line.append(...cells.slice(0, heads.length).map((cell) => element("td", cell)));
      return line;
    }),
  );
}

function byStanding(measure, rows) {
  const count = (name) => rows.filter((row) => standing(measure, row) === name).length.toLocaleString("en-GB");
  return {
    colour: (row) => STANDINGS[standing(measure, row)][0],
    keys: Object.entries(STANDINGS).map(([name, [fill, label]]) => [fill, `${label} (${count(name)})`]),
  };
}

// Seven classes of one width about the whole's value. The outer two hold about a twentieth of the areas.
function byValue(measure, rows, whole) {
  const gaps = rows.map((row) => Math.abs(row.value - whole.value)).sort((a, b) => a - b);
  const half = Math.round(gaps[Math.floor(0.95 * (gaps.length - 1))] / 5);
  const width = 2 * half + 1;
  const fill = (step) => BETTER_TO_WORSE[3 + step * measure.worse];
  const keys = [3, 2, 1, 0, -1, -2, -3].map((badness) => {
    const step = badness * measure.worse;
    const [lower, upper] = [whole.value + step * width - half, whole.value + step * width + half];
    let label = half ? range(measure, { lower, upper }) : number(measure, lower);
    if (step === 3) label = `${number(measure, lower)} or more`;
    if (step === -3) label = `${number(measure, upper)} or less`;
    return upper < 0 ? null : [fill(step), label + ({ 3: " (worst)", "-3": " (best)" }[badness] ?? "")];
  });
  const colour = (row) => fill(Math.min(Math.max(Math.round((row.value - whole.value) / width), -3), 3));
  return { colour, keys: keys.filter(Boolean) };
}

async function startMap() {
  const map = new AreaMap(byId("map"), await shapesOf(content.map), content.map.frames, choose);
  byId("insets").hidden = content.map.frames.length === 1;
  byId("dots").hidden = map.shapes.some((shape) => shape.path);
  byId("closer").addEventListener("click", () => map.zoomBy(2));
  byId("further").addEventListener("click", () => map.zoomBy(0.5));
  byId("densest").addEventListener("click", () => map.showDensest());
  byId("whole").addEventListener("click", () => map.moveTo(map.centre, 1));
  return map;
}

async function start() {
  state.map = content.map && (await startMap());
  byId("atlas").hidden = !state.map;
  document.querySelector(".panes").classList.toggle("mapless", !state.map);
  offer("layer", content.layers.map((layer) => layer.name), 0);
  await followAddress();
  addEventListener("popstate", followAddress);
  for (const id of Object.values(MENUS)) {
    byId(id).addEventListener("change", () => {
      changeSeries();
      remember(state.area);
    });
  }
  const goTo = (area) => {
    choose(area);
    state.map?.reveal(area);
  };
  startSearch(byId("search"), byId("matches"), goTo);
  byId("everywhere").addEventListener("click", () => {
    goTo(null);
    byId("copy").focus(); // The button itself has gone.
  });
  byId("copy").addEventListener("click", () => {
    remember(state.area, true);
    copyLink();
  });
  addEventListener("beforeprint", () => document.querySelector("details").toggleAttribute("open", true));
  byId("broken").hidden = true;
}

start();
