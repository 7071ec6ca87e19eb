// Every page works without this file.

// A page that shows work in progress loads again until the work is done.
const progress = document.querySelector("[data-follow]");
if (progress) setTimeout(() => location.replace(progress.dataset.follow), 1000);

// A double click posts a form once.
document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  if (form.dataset.sent) return event.preventDefault();
  form.dataset.sent = "yes";
  setTimeout(() => delete form.dataset.sent, 3000);
});

// "/" goes to the search, from anywhere but a box that is being typed in.
const find = document.querySelector("#find");
document.addEventListener("keydown", (event) => {
  const isTyping = event.target.matches("textarea, select, input:not([type=checkbox], [type=radio])");
  if (!find || event.key !== "/" || isTyping || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  find.focus();
  find.select();
});

// Reloading a page that shows a new secret does not make another.
const once = document.querySelector("[data-reload-to]");
if (once) history.replaceState(null, "", once.dataset.reloadTo);

// Changing when a patient can come means that those limits apply.
const limited = document.querySelector("#limited");
limited?.closest("details").addEventListener("change", (event) => {
  if (event.target !== limited) limited.checked = true;
});

for (const button of document.querySelectorAll("[data-print]")) {
  button.hidden = false;
  button.addEventListener("click", () => print());
}

for (const button of document.querySelectorAll("[data-tick-all]")) {
  button.hidden = false;
  button.addEventListener("click", () => {
    for (const box of document.getElementsByName(button.dataset.tickAll)) box.checked = true;
  });
}

// On a phone, a wide table becomes a list, with each heading beside its value.
for (const table of document.querySelectorAll(".scroll:not(.grid, [data-live] *) > table")) {
  const headings = [...(table.tHead?.rows[0].cells ?? [])].map((cell) => cell.textContent);
  if (headings.length < 4) continue;
  table.classList.add("stacks");
  for (const cell of table.querySelectorAll("td")) cell.dataset.label = headings[cell.cellIndex];
}

// An open confirmation closes on Escape, or on a click elsewhere.
function closeConfirmations(except) {
  for (const open of document.querySelectorAll("details.confirm[open]")) {
    if (!open.contains(except)) open.open = false;
  }
}
document.addEventListener("click", (event) => closeConfirmations(event.target));
document.addEventListener("keydown", (event) => event.key === "Escape" && closeConfirmations(null));

// A live board keeps itself up to date, except under the hand of someone who is using it.
const live = document.querySelector("[data-live]");
let lastTouched = 0;
let lastShown = live?.innerHTML;

async function refresh() {
  let fresh = null;
  try {
    const reply = await fetch(live.dataset.live, { signal: AbortSignal.timeout(10000) });
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    fresh = page.querySelector("[data-live]");
  } catch {
    // The banner says so.
  }
  document.querySelector("[data-offline]").hidden = fresh !== null;
  const patience = live.querySelector("details[open]") ? 30000 : 1000;
  if (fresh && fresh.innerHTML !== lastShown && Date.now() - lastTouched > patience) {
    live.innerHTML = lastShown = fresh.innerHTML;
  }
  setTimeout(refresh, 3000);
}

if (live) {
  for (const kind of ["pointerdown", "keydown"]) {
    live.addEventListener(kind, () => (lastTouched = Date.now()));
  }
  setTimeout(refresh, 3000);
}
