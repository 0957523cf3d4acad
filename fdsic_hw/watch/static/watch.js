// Shows the frames that the server sends, and sends it each press and turn. It decides nothing.
"use strict";

const ECHO_MS = 400; // frames that were on their way must not pull back a control just turned
const REFUSAL_MS = 4000;
const RECONNECT_MS = 1000;
const DOUBLE_PRESS_MS = 1200; // a little longer than the server refuses to undo a stop
const DRAG_PX = 8;
const SHIFTED_CODES = { ArrowLeft: -10, ArrowDown: -10, ArrowRight: 10, ArrowUp: 10 };

const byId = (id) => document.getElementById(id);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const PLOTS = JSON.parse(byId("plots").textContent);
const BLANKS = Object.fromEntries(all("[data-blank]").map(({ id, dataset }) => [id, dataset.blank]));
const turnedAt = new Map();
const pressedAt = new Map();
const models = new Map();

let socket, owesStop = false;

function send(...request) {
  const isOpen = socket.readyState === WebSocket.OPEN;
  if (isOpen) socket.send(JSON.stringify(request));
  return isOpen;
}

const plotsReady = Promise.all(PLOTS.map((item) => Bokeh.embed.embed_item(item))).then(() => {
  for (const model of Bokeh.documents.flatMap((doc) => [...doc.all_models])) {
    if (model.name) models.set(model.name, model);
  }
});

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function showFlags(flags) {
  const { locked, stopped } = Object.assign(document.body.dataset, flags);
  for (const element of all("button, input")) {
    const { undoes, request } = element.dataset;
    element.disabled =
      performance.now() - pressedAt.get(undoes) < DOUBLE_PRESS_MS ||
      (request === "transmitter-on" ? stopped !== "true" : element.matches(".lockable") && locked === "true");
  }
}

function showWarnings(warnings) {
  const list = byId("warnings");
  while (list.children.length > warnings.length) list.lastChild.remove();
  while (list.children.length < warnings.length) list.append(document.createElement("li"));
  warnings.forEach((warning, index) => setText(list.children[index], warning));
}

function showControls(codes, settings) {
  for (const row of all(".control")) {
    const { tap, control } = row.dataset;
    setText(row.querySelector(".setting"), settings[tap][control]);
    if (performance.now() - turnedAt.get(row) < ECHO_MS) continue;
    for (const input of all("input:not(.typing)", row)) {
      if (input.value !== String(codes[tap][control])) input.value = codes[tap][control];
    }
  }
}

function showPlot(name, { columns, x, y } = { columns: { x: [] }, x: [0, 1], y: [0, 1] }) {
  const source = models.get(name);
  const absent = columns.x.map(() => NaN);
  source.data = Object.fromEntries(source.columns().map((key) => [key, columns[key] ?? absent]));
  models.get(`${name}-x`).setv({ start: x[0], end: x[1] });
  models.get(`${name}-y`).setv({ start: y[0], end: y[1] });
}

function show({ data }) {
  const frame = JSON.parse(data);
  if (frame.refused) {
    setText(byId("refused"), `Not done: ${frame.refused}`);
    setTimeout(() => setText(byId("refused"), ""), REFUSAL_MS);
    return;
  }
  showFlags(frame.flags);
  for (const [id, text] of Object.entries({ ...BLANKS, ...frame.texts })) setText(byId(id), text);
  showWarnings(frame.warnings);
  showControls(frame.codes, frame.settings);
  requestAnimationFrame(() => send("next"));
  plotsReady.then(() => PLOTS.forEach(({ target_id }) => showPlot(target_id, frame.plots[target_id])));
}

function connect(query = "") {
  socket = new WebSocket(`ws://${location.host}/socket${location.search}${query}`);
  socket.onmessage = show;
  socket.onopen = () => owesStop && press("transmitter-off");
  socket.onclose = () => {
    showFlags({ activity: "lost", locked: true, stopped: false });
    setText(byId("transmitter"), "Not connected");
    setText(byId("activity"), "");
    setTimeout(connect, RECONNECT_MS, "&again");
  };
}

function press(request) {
  const isSent = send(request);
  if (request === "transmitter-off") owesStop = !isSent;
  pressedAt.set(request, performance.now());
  showFlags();
  setTimeout(showFlags, DOUBLE_PRESS_MS + 10);
}

// A browser may keep a page that was left, and its socket, in case one comes back.
addEventListener("pagehide", () => socket.close());
addEventListener("keydown", ({ key }) => key === "Escape" && press("transmitter-off"));

for (const button of all("button")) button.onclick = () => press(button.dataset.request);

for (const row of all(".control")) {
  const [slider, number] = all("input", row);
  const turn = ({ target }) => {
    if (!target.reportValidity()) return;
    slider.value = number.value = target.value;
    number.classList.remove("typing");
    turnedAt.set(row, performance.now());
    send("turn", Number(row.dataset.tap), Number(row.dataset.control), Number(target.value));
  };
  // A finger that lands on a slider may be scrolling the page. It turns nothing until it drags.
  let touchX = null;
  slider.onpointerdown = ({ pointerType, clientX }) => (touchX = pointerType === "touch" ? clientX : null);
  slider.onpointermove = ({ clientX }) => {
    if (Math.abs(clientX - touchX) > DRAG_PX) touchX = null;
  };
  for (const end of ["touchend", "touchcancel"]) slider.addEventListener(end, () => (touchX = null));
  slider.oninput = (event) => (touchX === null ? turn(event) : (slider.value = number.value));
  number.onchange = turn;
  slider.onkeydown = (event) => {
    if (!(event.shiftKey && event.key in SHIFTED_CODES)) return;
    event.preventDefault();
    slider.valueAsNumber += SHIFTED_CODES[event.key]; // which stops at the slider's ends
    turn(event);
  };
  number.oninput = () => number.classList.add("typing");
  number.onblur = () => number.classList.remove("typing");
}

showFlags();
connect();
