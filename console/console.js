// The console's one script: it signs in, sends forms, keeps pages live, and works the keyboard.

const one = (selector, root = document) => root.querySelector(selector);
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

const PROOF = "mailroom-proof";
const NOTICE = "mailroom-notice";
const SELECTED = "mailroom-selected";
const ARMING_MS = 500;
const REFRESH_MS = 30_000;

async function post(url, fields) {
  const headers = { "x-console-proof": localStorage.getItem(PROOF) ?? "" };
  const answer = await fetch(url, { method: "POST", headers, body: new URLSearchParams(fields) })
    .then((response) => response.json())
    .catch(() => ({ error: { message: "Mailroom did not answer. Reload the page to see how things stand." } }));
  if (answer.error) throw new Error(answer.error.message);
  return answer;
}

function tell(element, text) {
  element.textContent = text;
  element.hidden = !text;
}

let toastTimer;
function toast({ notice, problem }) {
  const box = one("#toast");
  box.textContent = notice;
  box.className = problem ? "bad" : "";
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => box.replaceChildren(), problem ? 20_000 : 4000);
}

async function signIn() {
  const token = location.hash.slice(1);
  if (!token || !location.pathname.endsWith("/sign-in")) return;
  history.replaceState(null, "", location.pathname);
  try {
    localStorage.setItem(PROOF, (await post("/console/sign-in", { token })).proof);
    location.replace("/console");
  } catch (error) {
    tell(one("#sign-in-fault"), error.message);
  }
}

// Changes

let changing = false;

async function submit(form) {
  const fields = new FormData(form);
  if (form.closest("#reject-many")) for (const { value } of selected()) fields.append("item", value);
  const question = form.matches(".many") ? `Approve ${selected().length} selected?` : form.dataset.confirm;
  if (changing || (question && !confirm(question))) return;
  changing = true;
  try {
    const outcome = await post(form.action, fields);
    if (outcome.secret) await showSecret(outcome);
    else sessionStorage.setItem(NOTICE, JSON.stringify(outcome));
    if (outcome.go) location.assign(outcome.go);
    else location.reload();
  } catch (error) {
    changing = false;
    form.closest("dialog")?.close();
    toast({ notice: error.message, problem: true });
  }
}

function showSecret({ notice, secret }) {
  const dialog = one("#secret");
  one("h2", dialog).textContent = notice;
  one("input", dialog).value = secret;
  dialog.showModal();
  one("input", dialog).select();
  return new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
}

// Live regions

/** Each region as the server last wrote it. One with a version holds a mail, which changes only with that. */
const written = new Map();
const versionOf = (region) => region.dataset.version ?? region.innerHTML;
let refreshing = false;
let refreshOwed = false;

async function refresh() {
  refreshOwed = refreshing;
  if (refreshing || changing || document.hidden) return;
  refreshing = true;
  const started = performance.now();
  try {
    const response = await fetch(one('[data-live^="/"]')?.dataset.live ?? location.href);
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    one("#offline").hidden = response.status < 500;
    if (changing) return;
    if (response.status === 401) location.reload();
    else if (response.ok) adopt(fresh);
  } catch {
    one("#offline").hidden = false;
  } finally {
    // A page that is slow to make is asked for less often, so that watching never holds up mail.
    await new Promise((resolve) => setTimeout(resolve, Math.min(4 * (performance.now() - started), REFRESH_MS)));
    refreshing = false;
    if (refreshOwed) refresh();
  }
}

function adopt(fresh) {
  for (const region of all("[data-live]")) {
    const next = fresh.getElementById(region.id);
    if (!next) return location.reload();
    if (versionOf(next) === written.get(region.id)) continue;
    written.set(region.id, versionOf(next));
    const focused = region.contains(document.activeElement) && document.activeElement.cloneNode(false);
    region.replaceChildren(...next.childNodes);
    enliven(region);
    const same = (element) => element.cloneNode(false).isEqualNode(focused);
    if (focused) all(focused.localName, region).find(same)?.focus({ preventScroll: true });
  }
}

/** A hidden tab lets its connection go, since a browser has only six for one server. */
let changes;
function listen() {
  changes?.close();
  if (document.hidden) return;
  changes = new EventSource("/console/changes");
  changes.onmessage = refresh;
  changes.onerror = refresh;
}

function enliven(root) {
  for (const time of all("time", root)) {
    const local = new Date(time.dateTime).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "medium" });
    time["exact" in time.dataset ? "textContent" : "title"] = local;
  }
  for (const frame of all("iframe", root)) {
    frame.addEventListener("load", () => sizeToMail(frame));
    sizeToMail(frame);
  }
  if (one("#held")) restoreSelection();
}

function sizeToMail(frame) {
  const mail = frame.contentDocument;
  if (!mail?.body || mail.URL === "about:blank" || !frame.offsetParent) return;
  frame.style.height = "0";
  const { scrollHeight, clientHeight } = mail.documentElement;
  const scrollbar = frame.contentWindow.innerHeight - clientHeight;
  frame.style.height = `${Math.min(scrollHeight + scrollbar, 20_000)}px`;
  mail.addEventListener("keydown", onKey);
}

function showView(choice) {
  for (const view of all("[data-view]")) view.hidden = view.dataset.view !== choice.value;
  all("iframe").forEach(sizeToMail);
}

// Approvals. A selection names each mail's content, so a mail that has changed drops out of it.

const boxes = () => all("#held input");
const selected = () => boxes().filter((box) => box.checked);

function restoreSelection() {
  const values = JSON.parse(sessionStorage.getItem(SELECTED) ?? "[]");
  for (const box of boxes()) box.checked = values.includes(box.value);
  // The open mail never changes under its reader, even when it has left the list.
  const open = one("#held").dataset.live;
  for (const link of all(".picks a")) link.setAttribute("aria-current", link.getAttribute("href") === open);
  countSelection();
}

function countSelection() {
  const values = selected().map(({ value }) => value);
  sessionStorage.setItem(SELECTED, JSON.stringify(values));
  one("#selected").textContent = values.length ? `${values.length} selected` : "Select all";
  one("#bulk-actions").hidden = values.length === 0;
  one("#select-all").checked = values.length > 0 && values.length === boxes().length;
  one("#select-all").indeterminate = values.length > 0 && values.length < boxes().length;
}

const openItem = () => one('.picks [aria-current="true"]')?.closest("li");

const APPROVAL_KEYS = {
  j: () => one("a", openItem()?.nextElementSibling ?? openItem() ?? one(".picks")).click(),
  k: () => one("a", openItem()?.previousElementSibling ?? openItem() ?? one(".picks")).click(),
  x: () => openItem()?.querySelector("input").click(),
  // One stray key must not send mail, so this one only moves to the button.
  a: () => one(selected().length ? "#approve-many" : "#approve").focus(),
  r: () => one(selected().length ? '[data-opens="reject-many"]' : "#reject").click(),
};

function onKey(event) {
  const typing = event.target.matches('input:not([type="checkbox"], [type="radio"]), textarea, select');
  if (typing || event.ctrlKey || event.metaKey || event.altKey || one("dialog[open]")) return;
  const search = event.key === "/" && one('[type="search"]');
  const act = search ? () => search.focus() : one("#held") && APPROVAL_KEYS[event.key];
  if (!act) return;
  event.preventDefault();
  act();
}

// Templates

function previewAsTyped(editor) {
  let latest = 0;
  let timer;
  const render = async () => {
    const mine = ++latest;
    const answer = await post(editor.action, new FormData(editor)).catch((error) => ({ fault: error.message }));
    if (mine !== latest) return;
    tell(one("#preview-fault"), answer.fault ?? "");
    if (answer.fault) return;
    const view = one('[name="view"]:checked')?.value ?? 0;
    // The server wrote and escaped this, as it does every page.
    one("#preview").innerHTML = answer.html;
    enliven(one("#preview"));
    const choice = one(`[name="view"][value="${view}"]`) ?? one('[name="view"]');
    choice.checked = true;
    showView(choice);
  };
  editor.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(render, 250);
  });
  render();
}

document.addEventListener("submit", (event) => {
  if (event.target.method !== "post") return;
  event.preventDefault();
  submit(event.target);
});
document.addEventListener("click", ({ target }) => {
  if (target.dataset.opens) document.getElementById(target.dataset.opens).showModal();
  if (target.matches("[data-closes]")) target.closest("dialog").close();
  if (target.id === "toast") target.replaceChildren();
});
document.addEventListener("change", ({ target }) => {
  if (target.name === "view") showView(target);
  if (target.matches(".search select")) target.form.requestSubmit();
  if (target.id === "select-all") for (const box of boxes()) box.checked = target.checked;
  if (target.closest(".many")) countSelection();
});
document.addEventListener("keydown", onKey);
addEventListener("resize", () => all("iframe").forEach(sizeToMail));
addEventListener("hashchange", signIn);
// A page that comes back from the browser's cache may show what is no longer true.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());

signIn();
if (one("#sections")) {
  for (const region of all("[data-live]")) written.set(region.id, versionOf(region));
  enliven(document);
  for (const current of all('#sections [aria-current="page"], .picks [aria-current="true"]')) {
    current.scrollIntoView({ block: "nearest", inline: "center" });
  }
  setTimeout(() => one("[data-arms]")?.removeAttribute("disabled"), ARMING_MS);
  if (one("#editor")) previewAsTyped(one("#editor"));
  document.addEventListener("visibilitychange", listen);
  listen();
  setInterval(refresh, REFRESH_MS);
}
if (sessionStorage.getItem(NOTICE)) toast(JSON.parse(sessionStorage.getItem(NOTICE)));
sessionStorage.removeItem(NOTICE);
