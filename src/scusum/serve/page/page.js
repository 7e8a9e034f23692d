// Whatever comes from the service is set as text, never as markup.

import { draw, number } from "./charts.js";

const REFRESH_MS = 1500, MAX_MACHINES = 200, MAX_CHARTS = 8;
const STATUS = { alarm: "Alarm", silent: "Silent", impaired: "Impaired", warming: "Learning", paused: "Paused", normal: "Normal" };
const NOTICE = { silent: "Silent", resumed: "Resumed", drift: "Drift" };
const DONE = { name: "named", dismiss: "dismissed", accept: "accepted as normal" };

const $ = (id) => document.getElementById(id);
const fromTemplate = (id) => $(id).content.firstElementChild.cloneNode(true);
const count = (value) => value.toLocaleString("en");
const stamp = (alarm, field, index) => (alarm[field] === null ? `row ${count(alarm[index])}` : String(alarm[field]).replace("T", " ").replace(/(:\d\d)\.\d+/, "$1"));
const pathOf = (id) => `v1/streams/${encodeURIComponent(id)}`;
const isNamed = (regime) => !["pre", "post", "unknown"].includes(regime);

let machines = [], shown = null, allCharts = false, round = 0, timer, lastContact = null;

async function ask(path, method = "GET", body) {
  // A URL with a password in it cannot be the base of a fetch.
  const response = await fetch(new URL(path, location.origin + location.pathname), {
    method,
    body: body && JSON.stringify(body),
    headers: body && { "content-type": "application/json" },
    signal: AbortSignal.timeout(15000),
  });
  const content = await response.json().catch(() => null);
  if (!response.ok) throw new Error(typeof content?.detail === "string" ? content.detail : `Status ${response.status}.`);
  return content;
}

function say(element, text) {
  if (element.textContent !== text) element.textContent = text; // or a screen reader would repeat it
}

// Keeps the elements that a list already has, and with them the focus and any half-typed name.
function fill(list, items, keyOf, make, update) {
  const old = new Map([...list.children].map((child) => [child.dataset.key, child])), focused = document.activeElement;
  const children = items.map((item, place) => {
    const key = String(keyOf(item, place)), child = old.get(key) ?? make(item);
    child.dataset.key = key;
    old.delete(key);
    return child;
  });
  old.forEach((child) => child.remove());
  children.forEach((child, place) => list.children[place] === child || list.insertBefore(child, list.children[place] ?? null));
  children.forEach((child, place) => update(child, items[place]));
  if (focused.isConnected && focused !== document.activeElement) focused.focus({ preventScroll: true });
}

const fillLines = (list, lines) => fill(list, lines, (_, place) => place, () => document.createElement("li"), say);

function ago(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([least]) => seconds >= least) ?? [1, "s"];
  return seconds < 3 ? "just now" : `${Math.floor(seconds / size)} ${unit} ago`;
}

function setBadge(badge, { status }) {
  badge.className = `badge ${status}`;
  say(badge, STATUS[status]);
}

// What is not being watched, and why.
function remark(machine) {
  if (machine.paused) return "Paused: rows are counted, and not watched.";
  if (machine.silent) return `Nothing is watched: the last row came ${ago(machine.idle)}.`;
  if (machine.problem) return machine.problem;
  if (machine.silent_channels.length) return `No values of ${machine.silent_channels.join(", ")}.`;
  if (machine.status !== "warming") return "";
  if (machine.watched_from === null) return "Learning this machine's own levels.";
  const left = machine.watched_from - machine.frames;
  return left > 0 ? `Learning what is normal: ${count(left)} more rows are needed.` : "Its detector is being fitted. No row is lost.";
}

function showList() {
  const wanted = $("filter").value.trim().toLowerCase();
  const found = machines.filter(({ id }) => id.toLowerCase().includes(wanted));
  fill($("machines"), found.slice(0, MAX_MACHINES), ({ id }) => id, () => fromTemplate("machine-row"), (row, machine) => {
    row.firstElementChild.href = `#${encodeURIComponent(machine.id)}`;
    row.firstElementChild.setAttribute("aria-current", machine.id === shown?.id);
    say(row.querySelector(".name"), machine.id);
    say(row.querySelector(".about"), machine.message || remark(machine) || `Last row ${ago(machine.idle)}`);
    setBadge(row.querySelector(".badge"), machine);
  });
  const more = found.length - MAX_MACHINES;
  say($("unlisted"), more > 0 ? `And ${count(more)} more. Find them by name.` : found.length ? "" : "No machine has this name.");
  const tally = Object.keys(STATUS).map((status) => [machines.filter((one) => one.status === status).length, status]);
  const parts = tally.filter(([n]) => n).map(([n, status]) => `${count(n)} ${status === "alarm" ? "in alarm" : STATUS[status].toLowerCase()}`);
  say($("tally"), parts.join(" · "));
  document.title = tally[0][0] ? `(${tally[0][0]}) scusum` : "scusum";
}

// The alarms of one incident belong together, and each notice stands alone. The latest comes first.
function incidentsOf(machine) {
  const found = new Map();
  for (const alarm of machine.alarms) {
    const key = alarm.incident ?? `notice ${alarm.id}`;
    if (!found.has(key)) found.set(key, { key: `${key} of ${machine.id}`, machine: machine.id, number: alarm.incident, alarms: [] });
    found.get(key).alarms.push(alarm);
  }
  const incidents = [...found.values()].reverse();
  let nextStart = machine.frames;
  for (const incident of incidents.filter((one) => one.number !== null)) {
    const [first, last] = [incident.alarms[0], incident.alarms.at(-1)];
    incident.verdicts = machine.verdicts.filter((verdict) => verdict.incident === incident.number);
    incident.open = incident.number === machine.incident;
    const end = last.kind === "change" ? incident.verdicts.find(({ verdict }) => verdict !== "name")?.index : last.kind === "return" ? last.change_index : last.index;
    incident.span = { from: first.change_index, alarm: first.index, to: incident.open ? null : end ?? nextStart };
    nextStart = first.change_index;
  }
  return incidents;
}

function makeIncident({ machine, number: incident }) {
  const item = fromTemplate("incident"), form = item.querySelector("form");
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (await judge(machine, { verdict: "name", incident, name: form.elements.fault.value })) form.reset();
  };
  for (const button of form.querySelectorAll("[data-verdict]")) {
    button.onclick = () => judge(machine, { verdict: button.dataset.verdict, incident });
  }
  return item;
}

function showIncident(item, { number: incident, alarms, verdicts, open }) {
  const [first] = alarms, facts = [stamp(first, "time", "index")];
  let title = NOTICE[first.kind];
  if (incident !== null) {
    const name = verdicts.findLast(({ name }) => name)?.name ?? alarms.map(({ regime }) => regime).findLast(isNamed);
    const closing = verdicts.findLast(({ verdict }) => verdict !== "name");
    title = `Incident ${incident}${name ? `: ${name}` : ""}`;
    facts.push(`severity ${number(Math.max(...alarms.map(({ severity }) => severity)), 2)}`, closing ? DONE[closing.verdict] : open ? "open" : "ended");
  }
  say(item.querySelector("strong"), title);
  say(item.querySelector(".heading span"), facts.join(" · "));
  fillLines(item.querySelector(".messages"), alarms.slice(-4).map(({ message }) => message));
  item.querySelector("form").hidden = incident === null;
  item.querySelector("[data-verdict=accept]").hidden = !open;
}

function makeChart() {
  const figure = document.createElement("figure"), caption = figure.appendChild(document.createElement("figcaption"));
  caption.append(document.createElement("strong"), Object.assign(document.createElement("span"), { className: "quiet" }));
  figure.appendChild(document.createElementNS("http://www.w3.org/2000/svg", "svg")).setAttribute("role", "img");
  return figure;
}

function showCharts(machine, incidents) {
  const { recent } = machine, spans = incidents.flatMap(({ span }) => span ?? []);
  const blamed = incidents.find(({ open }) => open)?.alarms.at(-1).evidence.map(({ channel }) => channel) ?? [];
  const rank = ({ name }) => (blamed.includes(name) ? blamed.indexOf(name) : blamed.length);
  const charts = [...recent.channels].sort((one, other) => rank(one) - rank(other)).slice(0, allCharts ? undefined : MAX_CHARTS);
  if (machine.watched_from === null) charts.push({ name: "Distance from normal", observed: recent.distance, threshold: 1 });
  fill($("charts"), charts, ({ name, threshold }) => `${threshold} ${name}`, makeChart, (figure, series) => {
    const [value, low, high] = [series.observed, series.low, series.high].map((values) => values?.at(-1) ?? null);
    const digits = low === null || high <= low ? 4 : Math.min(Math.max(Math.ceil(Math.log10(Math.abs(high) / (high - low))) + 1, 3), 12);
    const usual = series.threshold ? " · alarm at 1" : low === null ? "" : ` · expected ${number(low, digits)} to ${number(high, digits)}`;
    const reading = number(value, series.threshold ? 2 : digits) + usual;
    figure.className = series.threshold ? "whole" : blamed.includes(series.name) ? "blamed" : "";
    say(figure.querySelector("strong"), series.name);
    say(figure.querySelector("span"), reading);
    figure.lastChild.setAttribute("aria-label", `${series.name}: ${reading}`);
    draw(figure.lastChild, recent, series, spans, series.threshold ? 96 : 136);
  });
  $("more").hidden = recent.channels.length <= MAX_CHARTS;
  say($("more"), allCharts ? "Show fewer channels" : `Show all ${count(recent.channels.length)} channels`);
}

function showMachine() {
  $("machine").hidden = !shown;
  if (!shown) return;
  say($("name"), shown.id);
  setBadge($("status"), shown);
  say($("facts"), `${count(shown.frames)} rows · the last came ${ago(shown.idle)}`);
  say($("remark"), remark(shown));
  say($("pause"), shown.paused ? "Resume" : "Pause");
  $("pause").hidden = shown.watched_from !== null;
  $("forget").hidden = !shown.silent;
  const incidents = incidentsOf(shown), past = incidents.filter(({ open }) => !open);
  fill($("open"), incidents.filter(({ open }) => open), ({ key }) => key, makeIncident, showIncident);
  fill($("past"), past.slice(0, 20), ({ key }) => key, makeIncident, showIncident);
  $("history").hidden = !past.length;
  showCharts(shown, incidents);
}

function troublesOf(status) {
  const refusal = status.refusals.at(-1);
  return [
    status.database_error && `${status.database_error} No rows are taken.`,
    status.mqtt_error && `No rows come from the broker: ${status.mqtt_error}.`,
    status.webhook_error && `The webhook fails (${status.webhook_error}). Alarms waiting: ${count(status.webhook_backlog)}.`,
    refusal && status.now - refusal.recorded < 60 && `Refused for ${refusal.stream}: ${refusal.error}`,
  ].filter(Boolean);
}

// The machine in the address. Without one, the worst, but never another while someone is about to answer.
function chosen() {
  const busy = $("machine").matches(":hover, :focus-within") ? shown?.id : null;
  const find = (text) => machines.find(({ id }) => encodeURIComponent(id) === text);
  return (find(location.hash.slice(1)) ?? machines.find(({ id }) => id === busy) ?? machines[0])?.id;
}

async function refresh() {
  clearTimeout(timer);
  const own = ++round;
  try {
    const [listed, status] = await Promise.all([ask("v1/streams"), ask("v1/status")]);
    machines = listed;
    const id = chosen(), details = id === undefined ? null : await ask(pathOf(id));
    if (own !== round) return;
    if (details?.id !== shown?.id) say($("outcome"), "");
    [shown, lastContact] = [details, new Date()];
    document.body.classList.remove("stale");
    [$("welcome").hidden, $("layout").hidden] = [machines.length > 0, !machines.length];
    fillLines($("troubles"), troublesOf(status));
    showList();
    showMachine();
  } catch (error) {
    if (own !== round) return;
    const since = lastContact ? ` This is how things stood at ${lastContact.toLocaleTimeString()}.` : "";
    document.body.classList.add("stale");
    fillLines($("troubles"), [`The service does not answer (${error.message}).${since}`]);
  }
  timer = setTimeout(refresh, REFRESH_MS);
}

async function change(id, request, done) {
  history.replaceState(null, "", `#${encodeURIComponent(id)}`); // it stays in view when it is no longer the worst
  const failure = await request.then(() => null, (error) => error.message);
  await refresh();
  $("outcome").className = failure ? "" : "done";
  say($("outcome"), failure ?? done);
  if (failure) $("outcome").scrollIntoView({ block: "nearest" });
  if (document.activeElement === document.body) $("name").focus({ preventScroll: true });
  return !failure;
}

function judge(id, verdict) {
  const done = verdict.incident === undefined ? "" : `Incident ${verdict.incident} is ${DONE[verdict.verdict]}.`;
  return change(id, ask(`${pathOf(id)}/verdicts`, "POST", verdict), done);
}

$("pause").onclick = () => judge(shown.id, { verdict: shown.paused ? "resume" : "pause" });
$("forget").onclick = () => {
  const { id } = shown;
  if (confirm(`Forget ${id}, and all that was learned of it?`)) change(id, ask(pathOf(id), "DELETE"), `${id} is forgotten.`);
};
$("more").onclick = () => {
  allCharts = !allCharts;
  showMachine();
};
$("filter").oninput = showList;
window.onresize = showMachine;
window.onhashchange = () => refresh().then(() => $("name").focus());
refresh();
