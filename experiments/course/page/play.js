// The game. It holds none of the home's rules: actions, costs and next states are all looked up in data.states.
const $ = id => document.getElementById(id);
const FEW_MOVES = 5;
const losses = [];  // the total regret of each finished day
let dayIndex = 0, turns = [], pending = null, screen = "rules";

const today = () => data.days[dayIndex];
const hadChoice = turn => turn.state.choices.cost.length > 1;

function choicesOf(state) {
  const columns = Object.entries(state.choices);
  return state.choices.cost.map((_, i) => Object.fromEntries(columns.map(([name, column]) => [name, column[i]])));
}

// The state that follows these turns, given today's usage. It is undefined once the day is over.
function stateAfter(played) {
  const numbers = played.length ? played[played.length - 1].choice.next : data.first;
  return numbers.map(n => data.states[n]).find(state => state.usage_state === today().usage_states[played.length]);
}

// The feasible action nearest to the requested one: first by its appliances, then by its battery move.
function nearest(state, running, move) {
  const differing = choice => data.appliances.filter((_, i) => (choice.running ^ running) >> i & 1).length;
  const further = (a, b) => differing(a) - differing(b) || Math.abs(a.move - move) - Math.abs(b.move - move);
  return choicesOf(state).sort(further)[0];
}

const bestTurn = state => ({ state, choice: choicesOf(state).find(choice => choice.best) });

function show(name) {
  screen = name;
  for (const id of ["rules", "game", "result"]) $(id).hidden = id !== name;
  $("help").hidden = name === "rules";
  $("day").textContent = `day ${today().seed}`;
}

function arrive(id) {
  $(id).focus({ preventScroll: true });
  scrollTo(0, 0);
  if (screen === "game") $("go").scrollIntoView({ block: "nearest" });
}

// Continues the game after these turns: shows the next choice, or the result if the day is over.
function resume(played, choice) {
  const state = stateAfter(turns = played), from = screen;
  show(state ? "game" : "result");
  if (!state) return drawResult();
  const t = turns.length, usage = state.usage_w;
  $("now").replaceChildren(data.times[t], " ", el("small", {}, `${data.turn} ${t + 1} of ${data.times.length}`));
  $("news").replaceChildren("A kWh costs ", el("b", {}, `${figure(data.prices[t], 2)}¢`), ". People ",
    usage < 0 ? "have a surplus of " : "are using ", el("b", {}, watts(Math.abs(usage))), ".");
  $("go").textContent = t + 1 < data.times.length ? `Play this ${data.turn}` : "Finish the day";
  $("undo").disabled = !t;
  pending = { state };
  wish(choice ? choice.running : 0, choice ? choice.move : 0);
  if (from !== "game") arrive("now");
}

function wish(running, move) {
  const focused = document.activeElement;
  pending.choice = nearest(pending.state, running, move);
  drawTotals($("totals"), turns);
  drawBoard($("board"), "Your day so far", [...turns, pending], turns.length);
  drawAppliances(pending);
  drawBattery(pending);
  drawPreview(pending);
  if (focused.type === "radio") $("battery").querySelector(":checked").focus({ preventScroll: true });
  else if (focused.disabled) $("now").focus({ preventScroll: true });
}

const toggle = appliance => wish(pending.choice.running ^ 1 << appliance, pending.choice.move);
const setMove = move => wish(pending.choice.running, move);
const rewind = t => turns[t] && resume(turns.slice(0, t), turns[t].choice);

function playTurn() {
  const played = [...turns, pending];
  if (data.answers && !stateAfter(played)) losses.push(total(played, "loss"));
  resume(played);
}

function buildControls() {
  data.appliances.forEach((each, i) => {
    const box = el("input", { type: "checkbox", id: `run-${i}` });
    box.onchange = () => toggle(i);
    const text = el("span", {}, el("b", {}, each.name), " ", el("em", {}),
      el("small", {}, each.run), el("small", {}, each.window));
    $("appliances").append(el("label", { class: "switch" }, box, text));
  });
  const [least, most] = data.moves, moves = Array.from({ length: most - least + 1 }, (_, i) => least + i);
  const button = move => el("label", {}, el("input", { type: "radio", name: "move", value: move }), el("span", {}));
  const slider = { type: "range", min: least, max: most, "aria-label": "The battery’s move" };
  $("battery").hidden = least === most;
  $("battery").append(moves.length > FEW_MOVES ? el("input", slider) : el("div", { class: "moves" }, ...moves.map(button)));
  $("battery").oninput = event => setMove(Number(event.target.value));
}

function drawAppliances({ state, choice }) {
  data.appliances.forEach((each, i) => {
    const box = $(`run-${i}`), on = runs(choice, i), done = state.progress[i];
    box.checked = on;
    box.disabled = choicesOf(state).every(other => runs(other, i) === on);
    const free = on ? (done ? "runs now" : "starts now") : done ? "paused: run it?" : "start it?";
    const fixed = on ? (done ? "running" : "must run now") : done === each.slots ? "done" : "not yet";
    box.parentNode.querySelector("em").textContent = box.disabled ? fixed : free;
  });
}

const moveWords = power => power ? `${power > 0 ? "charge" : "discharge"} ${watts(Math.abs(power))}` : "rest";

function drawBattery({ state, choice }) {
  $("charge").replaceChildren(el("b", {}, "Battery"), ` ${figure(state.charge_wh)}/${figure(data.capacity_wh)} Wh`);
  for (const input of $("battery").querySelectorAll("input")) {
    if (input.type === "range") {
      input.value = choice.move;
      input.setAttribute("aria-valuetext", moveWords(choice.battery_w));
      continue;
    }
    const move = Number(input.value), power = data.move_w[move - data.moves[0]];
    input.checked = move === choice.move;
    input.disabled = nearest(state, choice.running, move).move !== move;
    input.setAttribute("aria-label", moveWords(power));
    input.nextSibling.textContent = move ? `${signed(power)} W` : "rest";
  }
}

function drawPreview({ state, choice }) {
  const parts = [`people ${figure(state.usage_w)}`];
  if (data.appliances.length) parts.push(`+ appliances ${figure(choice.appliances_w)}`);
  if (data.capacity_wh) parts.push(`${choice.battery_w < 0 ? "−" : "+"} battery ${figure(Math.abs(choice.battery_w))}`);
  const place = choice.outside_w ? ", outside the band!" : data.band_w ? ", in the band" : "";
  const penalty = choice.outside_w ? ` + ${cents(choice.penalty)} penalty` : "";
  $("preview").className = choice.outside_w ? "bad" : "";
  $("preview").replaceChildren(el("small", {}, parts.join(" ")), el("b", {}, `Meter ${watts(choice.meter_w)}${place}`),
    el("span", {}, `Costs ${cents(choice.cost - choice.penalty)}${penalty}`));
}

function choiceWords({ state, choice }) {
  const free = i => choicesOf(state).some(other => runs(other, i) !== runs(choice, i));
  const named = on => data.appliances.filter((_, i) => free(i) && runs(choice, i) === on).map(each => each.name);
  const parts = [
    named(true).length ? `run ${named(true).join(" and ")}` : named(false).length && "start nothing",
    data.capacity_wh && (choice.move ? moveWords(choice.battery_w) : "rest the battery"),
  ];
  const meter = `meter ${watts(choice.meter_w)}${choice.outside_w ? ", outside the band" : ""}`;
  return `${parts.filter(Boolean).join(", ") || "wait"}; ${meter}`;
}

const lossWords = loss => loss < 0.005 ? "under 0.01¢" : cents(loss);

function reviewed(turn, t) {
  const { loss } = turn.choice, worst = Math.max(...turns.map(each => each.choice.loss)), wrong = loss > TINY;
  const retry = el("button", { type: "button" }, `Retry from ${data.times[t]}`);
  retry.onclick = () => rewind(t);
  const mark = wrong ? `lost ${lossWords(loss)}` : hadChoice(turn) ? "✓ best choice" : "no choice";
  return el("li", { class: wrong ? "wrong" : hadChoice(turn) ? "right" : "", style: `--share:${wrong ? 100 * loss / worst : 0}%` },
    el("div", {}, el("b", {}, data.times[t]), " ", el("strong", {}, mark)),
    el("div", {}, el("p", {}, `You: ${choiceWords(turn)}.`),
      wrong && el("p", {}, el("b", {}, "Better: "), `${choiceWords(bestTurn(turn.state))}.`)),
    wrong && retry);
}

// Returns the verdict and its explanation. One day's gap to the optimum is the actions' regret plus sampling noise.
function judged(gap) {
  const level = Math.abs(gap) < 0.005, size = cents(Math.abs(gap));
  const paid = level ? "You paid the same as the optimum" : `You paid ${size} ${gap > 0 ? "more" : "less"} than the optimum`;
  if (!data.answers) {
    return [`${paid}.`, "Usage is random, so one day proves little: try several. You are graded on this home, so the "
      + "optimum’s choices are not in this page. The practice page shows them for another home."];
  }
  const lost = total(turns, "loss"), noise = gap - lost;
  const open = turns.filter(hadChoice), right = open.filter(turn => turn.choice.loss <= TINY).length;
  if (right === open.length) {
    return ["Perfect! Every choice was the best one.",
      `${paid}${level ? "" : ", only because of today’s random usage"}. Can you do it again on a day that you have not seen?`];
  }
  const random = Math.abs(noise) < 0.005 ? ""
    : ` Today’s random usage ${noise < 0 ? "gave you back" : "cost you another"} ${cents(Math.abs(noise))}.`;
  return [gap < 0.005 ? `${paid}, helped by today’s random usage.` : `${paid}.`,
    `You found the best choice in ${right} of ${open.length} ${data.turn}s. `
      + `Your other choices added ${lossWords(lost)} to the expected cost.${random}`];
}

function drawResult() {
  const cost = total(turns, "cost"), { optimum, unplanned } = today(), optimal = [];
  [$("verdict").textContent, $("why").textContent] = judged(cost - optimum);
  $("curve").hidden = losses.length < 2;
  $("curve").textContent = `Expected cost that your choices added, try by try: ${losses.slice(-8).map(cents).join(" → ")}`;
  const longest = Math.max(TINY, ...[cost, optimum, unplanned].map(Math.abs));
  const lane = (kind, name, value, note) => el("div", { class: kind, style: `--share:${Math.abs(value) / longest}` },
    el("dt", {}, name, note && el("small", {}, note)), el("dd", {}, cents(value)));
  $("race").replaceChildren(lane("you", "You", cost), lane("best", "The optimum", optimum, "best on average"),
    lane("unplanned", "No plan", unplanned, "start all at once"));
  if (data.answers) {
    for (let state; (state = stateAfter(optimal));) optimal.push(bestTurn(state));
    drawTotals($("optimum-totals"), optimal);
    drawBoard($("optimum"), "The optimum’s day", optimal, -1, turns);
    $("review").replaceChildren(...turns.map(reviewed));
  }
  drawTotals($("your-totals"), turns);
  drawBoard($("yours"), "Your day", turns, -1, optimal);
  arrive("verdict");
}

function onKey(event) {
  const { key, target } = event, step = { ArrowLeft: -1, ArrowRight: 1 }[key];
  if (event.ctrlKey || event.altKey || event.metaKey || screen === "result") return;
  if (key === "Enter") {
    if (target.tagName === "BUTTON" && !event.repeat) return;
    if (!event.repeat) $(screen === "rules" ? "start" : "go").click();  // A held key must not play the whole day.
  } else if (screen === "rules") return;
  else if (step && !target.matches(".board")) setMove(pending.choice.move + step);
  else if (/^[1-9]$/.test(key) && key <= data.appliances.length) toggle(key - 1);
  else if (key === "u" || key === "U") rewind(turns.length - 1);
  else return;
  event.preventDefault();
}

buildControls();
show("rules");
document.onkeydown = onKey;
$("start").onclick = () => resume(turns, pending && pending.state === stateAfter(turns) && pending.choice);
$("help").onclick = () => {
  $("start").textContent = "Back to the day";
  show("rules");
  arrive("rules-title");
};
$("turn").onsubmit = event => {
  event.preventDefault();
  playTurn();
};
$("undo").onclick = () => rewind(turns.length - 1);
$("again").onclick = () => resume([]);
$("another").onclick = () => {
  dayIndex = (dayIndex + 1) % data.days.length;
  resume([]);
};
