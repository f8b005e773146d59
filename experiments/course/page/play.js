// The game. It holds none of the home's rules: actions, costs and next states are all looked up in data.states.
const $ = id => document.getElementById(id);
const FEW_MOVES = 5, LISTED_TRIES = 8;
// A try is one run through the day at index `day`. A `retry` takes over the turns before `from` from the try before it.
const firstTry = () => ({ day: 0, from: 0, retry: false, turns: [] });
let tries = [firstTry()], pending = null, screen = "rules";

const thisTry = () => tries[tries.length - 1];
const today = () => data.days[thisTry().day];
const nextDay = () => (thisTry().day + 1) % data.days.length;
const isNew = day => tries.every(each => each.day !== day);
const isOver = each => each.turns.length === data.times.length;
const hadChoice = turn => turn.state.choices.cost.length > 1;

function choicesOf(state) {
  const columns = Object.entries(state.choices);
  return state.choices.cost.map((_, i) => Object.fromEntries(columns.map(([name, column]) => [name, column[i]])));
}

// The state that follows these turns, given that day's usage. It is undefined once the day is over.
function stateAfter(played, day = thisTry().day) {
  const numbers = played.length ? played[played.length - 1].choice.next : data.first;
  const usageState = data.days[day].usage_states[played.length];
  return numbers.map(n => data.states[n]).find(state => state.usage_state === usageState);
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

// In a retry, the mistake that the try before made in this same state, if it made one.
function mistakeIn(state) {
  const turn = thisTry().retry && tries[tries.length - 2].turns[thisTry().turns.length];
  return turn && turn.state === state && turn.choice.loss > TINY && turn;
}

// Continues this try: shows the next turn with `choice` selected, or the result if the day is over.
function resume(choice) {
  const { turns } = thisTry(), state = stateAfter(turns), from = screen;
  show(state ? "game" : "result");
  pending = state && { state };
  if (!state) {
    save(tries);
    return drawResult();
  }
  const t = turns.length, usage = state.usage_w, mistake = mistakeIn(state), better = mistake && bestTurn(state);
  $("now").replaceChildren(data.times[t], " ", el("small", {}, `${data.turn} ${t + 1} of ${data.times.length}`));
  $("news").replaceChildren("A kWh costs ", el("b", {}, `${figure(data.prices[t], 2)}¢`), ". People ",
    usage < 0 ? "have a surplus of " : "are using ", el("b", {}, watts(Math.abs(usage))), ".");
  $("go").textContent = t + 1 < data.times.length ? `Play this ${data.turn}` : "Finish the day";
  $("undo").disabled = !t && tries.length === 1;
  $("advice").hidden = !mistake;
  if (mistake) {
    $("advice").replaceChildren(el("p", {}, `Last try lost ${lossWords(mistake.choice.loss)}: ${choiceWords(mistake)}.`),
      el("p", {}, el("b", {}, "Better: "), `${choiceWords(better)}.`));
  }
  const { running, move } = choice || better?.choice || { running: 0, move: 0 };
  wish(running, move);
  if (from !== "game") arrive("now");
  else if (mistake) $("go").scrollIntoView({ block: "nearest" });  // The advice has pushed it down.
}

function wish(running, move) {
  const focused = document.activeElement, { turns } = thisTry();
  pending.choice = nearest(pending.state, running, move);
  save(tries, pending);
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

function playTurn() {
  thisTry().turns.push(pending);
  resume();
}

function beginTry(day, from = 0, retry = false) {
  tries.push({ day, from, retry, turns: thisTry().turns.slice(0, from) });
  resume();
}

// Takes back the last turn. At the start of a try, it goes back to the result of the try before.
function undo() {
  const { turns, from } = thisTry();
  if (turns.length > from) return resume(turns.pop().choice);
  if (tries.length === 1) return;
  tries.pop();
  resume();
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
  // A slider moves before any click, so the second half of a double tap must be put back.
  $("battery").oninput = event => setMove(doubled ? pending.choice.move : Number(event.target.value));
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

function reviewed(turn, t, turns) {
  const { loss } = turn.choice, worst = Math.max(...turns.map(each => each.choice.loss)), wrong = loss > TINY;
  const retry = el("button", { type: "button" }, `Retry from ${data.times[t]}`);
  retry.onclick = () => beginTry(thisTry().day, t, true);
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
  const { turns } = thisTry(), lost = total(turns, "loss"), noise = gap - lost;
  const open = turns.filter(hadChoice), right = open.filter(turn => turn.choice.loss <= TINY).length;
  if (right === open.length) {
    const dare = isNew(nextDay()) ? " Can you do it again on a day that you have not seen?" : "";
    return ["Perfect! Every choice was the best one.",
      `${paid}${level ? "" : ", only because of today’s random usage"}.${dare}`];
  }
  const random = Math.abs(noise) < 0.005 ? ""
    : ` Today’s random usage ${noise < 0 ? "gave you back" : "cost you another"} ${cents(Math.abs(noise))}.`;
  return [gap < 0.005 ? `${paid}, helped by today’s random usage.` : `${paid}.`,
    `You found the best choice in ${right} of ${open.length} ${data.turn}s. `
      + `Your other choices added ${lossWords(lost)} to the expected cost.${random}`];
}

// Lists the last tries' regrets, with a line for each run of tries on one day.
function drawTries() {
  const lines = [];
  tries.slice(-LISTED_TRIES).forEach((each, i, listed) => {
    const lost = cents(total(each.turns, "loss")) + (each.retry ? " (retry)" : "");
    if (i && listed[i - 1].day === each.day) lines[lines.length - 1] += ` → ${lost}`;
    else lines.push(`Day ${data.days[each.day].seed}: ${lost}`);
  });
  $("curve").hidden = tries.length < 2;
  $("tries").replaceChildren(...lines.map(line => el("li", {}, line)));
}

function drawResult() {
  const { turns } = thisTry(), cost = total(turns, "cost"), { optimum, unplanned } = today(), optimal = [];
  [$("verdict").textContent, $("why").textContent] = judged(cost - optimum);
  $("another").hidden = data.days.length === 1;
  $("another").textContent = isNew(nextDay()) ? "A new day" : `Day ${data.days[nextDay()].seed} again`;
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
    drawTries();
  }
  drawTotals($("your-totals"), turns);
  drawBoard($("yours"), "Your day", turns, -1, optimal);
  arrive("verdict");
}

// Only the arrows repeat while they are held. Enter would play the whole day, and U would take it back.
function onKey(event) {
  const { key, target, repeat } = event, step = { ArrowLeft: -1, ArrowRight: 1 }[key];
  if (event.ctrlKey || event.altKey || event.metaKey) return;
  if (key === "Enter") {
    if (target.tagName === "BUTTON" && !repeat) return;
    if (!repeat && screen !== "result") $(screen === "rules" ? "start" : "go").click();
  } else if (screen !== "rules" && (key === "u" || key === "U")) {
    if (!repeat) undo();
  } else if (screen !== "game") return;
  else if (step && !target.matches(".board")) setMove(pending.choice.move + step);
  else if (/^[1-9]$/.test(key) && key <= data.appliances.length) {
    if (!repeat) toggle(key - 1);
  } else return;
  if (key !== "Enter") leaveButton();
  event.preventDefault();
}

// Enter must play the turn, and not press the button that was used last.
function leaveButton() {
  if (screen === "game" && document.activeElement.tagName === "BUTTON") $("now").focus({ preventScroll: true });
}

function showRules(begun) {
  $("start").textContent = begun ? "Back to the day" : "Start the day";
  $("forget").hidden = !begun;
  show("rules");
}

function openPage() {
  const inTab = savedInTab(), saved = inTab || savedEarlier();
  if (saved) [tries, pending] = [saved.tries, { choice: saved.choice }];
  // Someone who opens the page anew may not be the one who played last, so they see the rules first.
  if (inTab) resume(saved.choice);
  else showRules(Boolean(saved));
}

buildControls();
document.onkeydown = onKey;
$("start").onclick = () => resume(pending?.choice);
$("help").onclick = () => {
  showRules(true);
  arrive("rules-title");
};
$("forget").onclick = () => {
  if (confirm("Forget this day and all your tries?")) {
    [tries, pending] = [[firstTry()], null];
    store("");
    showRules(false);
  }
  arrive("rules-title");
};
$("turn").onsubmit = event => {
  event.preventDefault();
  playTurn();
};
$("undo").onclick = event => {
  undo();
  if (event.detail) leaveButton();  // Someone who came to the button by Tab may want to press it again.
};
$("reopen").onclick = undo;
$("again").onclick = () => beginTry(thisTry().day);
$("another").onclick = () => beginTry(nextDay());
openPage();
