// What the numbers say, in plain words.

const capital = (text) => text[0].toUpperCase() + text.slice(1);

function number(measure, value, signed = false) {
  const options = { minimumFractionDigits: measure.digits, maximumFractionDigits: measure.digits };
  const text = (Math.abs(value) / 10 ** measure.digits).toLocaleString("en-GB", options);
  return (value < 0 ? "\u2212" : signed && value > 0 ? "+" : "") + text;
}

const range = (measure, row, signed) => `${number(measure, row.lower, signed)} to ${number(measure, row.upper, signed)}`;

// That of the whole, if `area` is null.
function placeName(area) {
  if (area === null) return capital(content.whole);
  const [name, id] = [content.names[area], content.ids[area]];
  return name === id ? name : `${name} (${id})`;
}

const heading = ({ layer, measure }) => `${capital(measure.name)}, ${measure.scale}. ${layer.name}`;

// A difference is sent, to one more digit, only where the rounded figures would seem to deny its verdict.
function gapWords(measure, row) {
  if (!row.gapLower && !row.gapUpper) return "";
  const finer = { digits: measure.digits + 1 };
  const limits = range(finer, { lower: row.gapLower, upper: row.gapUpper }, true);
  return `The difference is ${number(finer, row.gap, true)} ${measure.unit} (${limits}). ` +
    "The verdict goes by that interval, and not by the rounded one above.";
}

// "borrowed", "worse", "better" or "unclear". A borrowed estimate gets no verdict, whatever its interval.
function standing(measure, row) {
  if (row.borrowed) return "borrowed";
  if (!row.verdict) return "unclear";
  return row.verdict === measure.worse ? "worse" : "better";
}

function estimateWords({ layer, measure }, row, t) {
  const year = layer.years[t];
  const seen = layer.observed.includes(year);
  const verb = seen ? "is estimated at" : year > layer.observed.at(-1) ? "is forecast at" : "is filled in, with no data, at";
  return `${layer.name}, ${year}: the ${measure.name} ${verb} ${number(measure, row.value)} ${measure.unit}. ` +
    `The true value is very likely between ${number(measure, row.lower)} and ${number(measure, row.upper)}.`;
}

function verdictWords(measure, row, whole) {
  const [name, figure, gap] = [content.whole, `${number(measure, whole.value)} ${measure.unit}`, gapWords(measure, row)];
  const way = row.verdict > 0 ? "higher" : "lower";
  const how = gap ? `${way}, but narrowly. ${gap}` : `${way} than its ${figure}.`;
  return {
    borrowed: `Borrowed almost wholly from other areas: not a finding about this one. For ${name} it is ${figure}.`,
    unclear: gap ? `No clear difference from ${name}. ${gap}` : `No clear difference from ${name}, at ${figure}.`,
    worse: `Worse than ${name}: ${how}`,
    better: `Better than ${name}: ${how}`,
  }[standing(measure, row)];
}

function shareWords(row) {
  const share = row.share < 1 ? "Less than 1%" : `About ${row.share}%`;
  return `${share} of this estimate rests on the area's own deaths, and the rest on those of other areas.`;
}

function changeWords({ layer, measure }, change) {
  const span = `From ${layer.observed[0]} to ${layer.observed.at(-1)}`;
  const limit = (row, end, side) => (row.direction && !row[end] ? `just ${side} 0` : number(measure, row[end], true));
  const amount = (row) =>
    `${number(measure, row.value, true)} ${measure.unit} (${limit(row, "lower", "over")} to ${limit(row, "upper", "under")})`;
  const overall = amount(measure.wholeChange);
  if (!change) return `${span} it changed by ${overall}.`;
  const ways = ["fell:", "did not clearly change:", "rose:"];
  const way = change.borrowed ? "is taken to have changed by" : ways[change.direction + 1];
  const own = `${span} it ${way} ${amount(change)}.`;
  if (content.ids.length === 1) return own;
  const against = {
    borrowed: "The area's trend is borrowed almost wholly from other areas, and is not a finding about this one.",
    unclear: "The area's change does not clearly differ from that.",
    worse: "The area did worse than that.",
    better: "The area did better than that.",
  }[standing(measure, change)];
  return `${own} In ${content.whole} the change was ${overall}. ${against} ${gapWords(measure, change)}`.trim();
}
