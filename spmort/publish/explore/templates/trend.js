// The chart over the years: an area's estimates in their band, and the whole's as a dashed line.

function roundSteps(low, high, most) {
  const rough = Math.max((high - low) / most, 1);
  const step = [1, 2, 5, 10].map((k) => k * 10 ** Math.floor(Math.log10(rough))).find((k) => k >= rough);
  const steps = [];
  for (let value = Math.ceil(low / step) * step; value <= high; value += step) steps.push(value);
  return steps;
}

function drawTrend(svg, { layer, measure }, own, whole, t, name) {
  const [left, right, top, bottom] = [66, 382, 44, 208];
  const brief = (text) => (text.length > 30 ? `${text.slice(0, 29)}\u2026` : text);
  const years = layer.years;
  const least = Math.min(...own.map((row) => row.lower), ...whole.map((row) => row.value));
  const most = Math.max(...own.map((row) => row.upper), ...whole.map((row) => row.value));
  const [low, high] = [least - (most - least) * 0.05 - 1, most + (most - least) * 0.05 + 1];
  const x = (year) => left + ((right - left) * (year - years[0])) / (years.at(-1) - years[0]);
  const y = (value) => bottom - ((bottom - top) * (value - low)) / (high - low);
  const line = (rows, column) => rows.map((row, k) => `${x(years[k])},${y(row[column])}`);
  const add = (tag, attributes, text) => svg.append(element(tag, text, attributes, svg.namespaceURI));
  const solid = { fill: "none", stroke: "#1c2329", "stroke-width": 2 };
  const dashed = { fill: "none", stroke: "#535d66", "stroke-width": 1.5, "stroke-dasharray": "5 4" };

  svg.replaceChildren();
  svg.setAttribute("aria-label", `${heading({ layer, measure })}, by year: ${name}. The table below has the figures.`);
  for (const value of roundSteps(low, high, 5)) {
    add("line", { x1: left, x2: right, y1: y(value), y2: y(value), stroke: "#e4e8eb" });
    add("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end", fill: "#535d66" }, number(measure, value));
  }
  for (const year of roundSteps(years[0], years.at(-1), 6)) {
    add("text", { x: x(year), y: bottom + 17, "text-anchor": "middle", fill: "#535d66" }, year);
  }
  const last = layer.observed.at(-1);
  if (last < years.at(-1)) {
    add("line", { x1: x(last + 0.5), x2: x(last + 0.5), y1: top, y2: bottom, stroke: "#76818b", "stroke-dasharray": "2 3" });
  }
  add("polygon", { points: [...line(own, "lower"), ...line(own, "upper").reverse()].join(" "), fill: "#1c232926" });
  add("polyline", { points: line(own, "value").join(" "), ...solid });
  add("circle", { cx: x(years[t]), cy: y(own[t].value), r: 4.5, fill: "#1c2329" });
  add("line", { x1: left, x2: left + 22, y1: 10, y2: 10, ...solid });
  add("text", { x: left + 27, y: 14 }, `${brief(name)}, with 95% interval`);
  add("text", { transform: `translate(12 ${(top + bottom) / 2}) rotate(-90)`, "text-anchor": "middle" }, capital(measure.unit));
  if (own !== whole) {
    add("polyline", { points: line(whole, "value").join(" "), ...dashed });
    add("line", { x1: left, x2: left + 22, y1: 28, y2: 28, ...dashed });
    add("text", { x: left + 27, y: 32 }, brief(placeName(null)));
  }
}
