// Ignores the second half of a double click or tap on a button. It would hit whatever has taken that button's place.
const DOUBLE_MS = 500, DOUBLE_PX = 30;
let lastPress = null, buttonPress = null, doubled = false;

addEventListener("pointerdown", event => {
  doubled = Boolean(buttonPress) && event.timeStamp - buttonPress.timeStamp < DOUBLE_MS
    && Math.hypot(event.clientX - buttonPress.clientX, event.clientY - buttonPress.clientY) < DOUBLE_PX;
  if (!doubled) buttonPress = null;
  lastPress = event;
}, true);

addEventListener("keydown", () => {
  lastPress = buttonPress = null;
  doubled = false;
}, true);

addEventListener("mousedown", event => {
  if (doubled) event.preventDefault();  // It would move the focus, or select a word.
}, true);

addEventListener("click", event => {
  if (doubled && event.detail) {  // A click by a screen reader has no detail.
    event.preventDefault();
    event.stopPropagation();
  } else if (event.target.closest("button")) buttonPress = lastPress;
  doubled = false;
}, true);
