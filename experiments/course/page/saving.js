// Keeps the tries in the browser, so that the game goes on after a reload. Either store may be blocked or full.
// Pages in a folder share one localStorage, so the key names this page's table and days, and the saved format.
const SAVE_KEY = `paces-play-1-${data.fingerprint}`;

function attempt(action) {
  try {
    return action();
  } catch {
    return null;
  }
}

const packed = ({ choice }) => [choice.running, choice.move];

// The tab's history entry keeps two tabs apart, and localStorage outlasts the tab.
function store(text) {
  attempt(() => history.replaceState({ [SAVE_KEY]: text }, ""));
  attempt(() => text ? localStorage.setItem(SAVE_KEY, text) : localStorage.removeItem(SAVE_KEY));
}

function save(tries, pending) {
  const plain = tries.map(each => ({ ...each, turns: each.turns.map(packed) }));
  store(JSON.stringify({ tries: plain, pending: pending && packed(pending) }));
}

// Plays a saved game again through the table. It throws unless the game could have been played in this page.
function unpacked(text) {
  const saved = JSON.parse(text), tries = [];
  const need = holds => { if (!holds) throw new Error("This is not a game of this page."); };
  function turnOf(state, [running, move]) {
    const choice = choicesOf(state).find(each => each.running === running && each.move === move);
    need(choice);
    return { state, choice };
  }
  for (const { day, from, retry, turns: actions } of saved.tries) {
    const before = tries[tries.length - 1], turns = [];
    need(Number.isInteger(day) && data.days[day] && Number.isInteger(from) && (!before || isOver(before)));
    need(retry ? before.day === day && from >= 0 && from <= actions.length : from === 0);
    for (const action of actions) turns.push(turnOf(stateAfter(turns, day), action));
    tries.push({ day, from, retry, turns });
  }
  const { turns, day } = tries[tries.length - 1], state = stateAfter(turns, day);
  return { tries, choice: state && turnOf(state, saved.pending).choice };
}

const savedInTab = () => attempt(() => unpacked(history.state[SAVE_KEY]));
const savedEarlier = () => attempt(() => unpacked(localStorage.getItem(SAVE_KEY)));
