// Formats figures, and draws a day as a table that looks like a chart. A turn is {state, choice}.
const data = JSON.parse(document.getElementById("data").textContent);
const TINY = 1e-6;

// Strings go in as text nodes, so no name can become markup.
function el(tag, attributes, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

function figure(value, most = 0, least = 0) {
  const digits = { minimumFractionDigits: least, maximumFractionDigits: most };
  return value.toLocaleString("en", digits).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
}

const signed = value => (value > 0 ? "+" : "") + figure(value);
const watts = value => `${figure(value)}\u00a0W`;
const cents = value => `${figure(value, 2, 2)}¢`;
const total = (turns, name) => turns.reduce((sum, turn) => sum + turn.choice[name], 0);
const runs = (choice, appliance) => Boolean(choice.running >> appliance & 1);
const unseen = text => el("span", { class: "unseen" }, text);

function drawTotals(place, turns) {
  const [bill, penalty, cost] = ["bill", "penalty", "cost"].map(name => total(turns, name));
  const entry = (name, value, kind) => el("div", { class: kind }, el("dt", {}, name), el("dd", {}, cents(value)));
  place.replaceChildren(entry("Bill", bill, "bill"));
  if (data.band_w) place.append(entry("Penalty", penalty, penalty > TINY ? "penalty bad" : "penalty"));
  if (Math.abs(cost - bill - penalty) > TINY) place.append(entry("Other costs", cost - bill - penalty, "other"));
  place.append(entry("Total", cost, "cost"));
}

// Returns a function that draws a box between two values. Its axis covers zero and `values`, times `headroom` for
// labels.
function axis(values, headroom) {
  const low = Math.min(0, ...values), span = (Math.max(0, ...values) - low || 1) * headroom;
  return (kind, from, to, label) => {
    const style = `bottom:${100 * (Math.min(from, to) - low) / span}%;height:${100 * Math.abs(to - from) / span}%`;
    return el("div", { class: kind, style }, label && el("span", {}, label));
  };
}

// Draws a day. The turn at slot `now` is a preview. The meter's axis also covers the turns in `others`, for comparison.
function drawBoard(place, name, turns, now, others = []) {
  const row = (kind, title, unit, content) => el("tr", { class: kind },
    el("th", { scope: "row", title }, el("div", {}, title), unit && el("small", {}, unit)),
    ...data.times.map((_, t) => el("td", { class: t === now ? "now" : "" }, el("div", {}, ...content(turns[t], t)))));
  const readings = [...turns, ...others].map(turn => turn.choice.meter_w), band = data.band_w;
  const price = axis(data.prices, 1.5), charge = axis([data.capacity_wh], 1.6);
  const meter = axis([...readings, ...data.expected_w, ...(band ? [band[0], 1.25 * band[1]] : [])], 1.2);

  function reading(turn, t) {
    const shade = band && meter("band", ...band), usual = data.expected_w[t];
    if (!turn) return [shade, meter("bar usual", 0, usual), unseen(`people usually use ${watts(usual)}`)];
    const { meter_w, outside_w } = turn.choice, bar = meter(outside_w ? "bar bad" : "bar", 0, meter_w, figure(meter_w));
    return [shade, bar, outside_w && unseen(", outside the band")];
  }

  const rows = [
    row("price", "Price", "¢/kWh", (_, t) => [price("bar", 0, data.prices[t], figure(data.prices[t], 1))]),
    row("meter", "Meter", "W", reading),
    row("plain", "People", "W", turn => [turn && figure(turn.state.usage_w)]),
    ...data.appliances.map((each, i) => row("appliance", each.name, "", turn =>
      [turn && runs(turn.choice, i) && el("div", { class: "on" }, "on")])),
    data.capacity_wh && row("plain", "Battery", "W", turn => [turn && signed(turn.choice.battery_w)]),
    data.capacity_wh && row("charge", "Charge", "Wh after", turn =>
      [turn && charge("bar", 0, turn.choice.charge_wh, figure(turn.choice.charge_wh))]),
    row("plain", "Cost", "¢", turn => [turn && figure(turn.choice.cost, ...(turn.choice.cost < 99.95 ? [1, 1] : []))]),
  ];
  const times = data.times.map((time, t) => el("th", { scope: "col", class: t === now ? "now" : "" }, time));
  const table = el("table", { "aria-label": name, style: `--slots:${times.length}` },
    el("thead", {}, el("tr", {}, el("th", { scope: "col" }, unseen("Time")), ...times)), el("tbody", {}, ...rows));
  const labels = [...table.querySelectorAll(".bar span, .plain td")].map(label => label.textContent.length);
  table.style.setProperty("--letters", Math.max(...labels));
  const key = (kind, text) => el("span", {}, el("i", { class: kind }), text);
  const scroller = el("div", { class: "board" }, table);
  place.replaceChildren(scroller, el("p", { class: "note legend" },
    band && key("band", `band, ${figure(band[0])} to ${watts(band[1])}`),
    band && key("bad", "outside"),
    now >= 0 && key("usual", "people’s average")));
  if (scroller.scrollWidth > scroller.clientWidth) scroller.tabIndex = 0;
  if (times[now]) scroller.scrollLeft = times[now].offsetLeft - scroller.clientWidth / 2;
}
