// The day view changes in place. Without this file, each of its forms loads a page instead.

const main = document.querySelector("main");
const toast = document.querySelector("[data-toast]");
const REFRESH_EVERY = 30000;
let dragged = null;
let lastAsked = 0;

function say(words) {
  toast.innerHTML = '<p class="banner bad"></p>';
  toast.firstChild.textContent = words;
}

async function load(url, options) {
  const asked = ++lastAsked;
  const reply = await fetch(url, { ...options, signal: AbortSignal.timeout(20000) });
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  return { page, day: page.querySelector("[data-day]"), isLatest: asked === lastAsked };
}

function show(day) {
  const focused = document.activeElement.closest("[data-visit]")?.id;
  main.querySelector("[data-day]").replaceWith(day);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

async function post(url, fields) {
  try {
    const { page, day, isLatest } = await load(url, { method: "POST", body: fields });
    if (!day) {
      const cause = page.querySelector(".error-summary li") ?? page.querySelector("main p");
      const isSignedOut = page.querySelector("[type=password]");
      say(`Nothing was changed. ${isSignedOut ? "Sign in again." : cause.textContent}`);
      return refresh();
    }
    main.querySelector(".notice")?.remove();
    toast.replaceChildren(...page.querySelectorAll(".notice"));
    if (isLatest) show(day);
    else refresh();
  } catch {
    say("Slotcall did not answer, so that may not be saved. Reload the page to check.");
  }
}

async function refresh() {
  const isBusy = () => dragged || main.querySelector("details[open], [data-moving]");
  if (isBusy()) return;
  const { day, isLatest } = await load(location.href).catch(() => ({}));
  document.querySelector("[data-offline]").hidden = Boolean(day);
  if (day && isLatest && !isBusy()) show(day);
}
setInterval(() => document.hidden || refresh(), REFRESH_EVERY);

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (event.defaultPrevented || !form.closest("[data-visit], [data-toast]")) return;
  event.preventDefault();
  post(form.action, new URLSearchParams(new FormData(form, event.submitter)));
});

// The second half of a double click would land on whichever button has taken the first one's place.
main.addEventListener("click", (event) => {
  if (event.detail > 1 && event.target.closest("[data-visit] button")) event.preventDefault();
});

main.addEventListener(
  "toggle",
  ({ target }) => {
    if (!target.open) return;
    const note = target.querySelector("[name=note]");
    note?.focus();
    note?.setSelectionRange(note.value.length, note.value.length);
    target.querySelector("button")?.scrollIntoView({ block: "nearest" });
  },
  true,
);

// Dragging a visit onto a free time moves it there. Elsewhere in a row of them, it takes the first.
const timeUnder = ({ target }) =>
  target.closest("[data-start]") ?? target.closest(".gap")?.querySelector("[data-start]");
main.addEventListener("dragstart", (event) => {
  dragged = event.target.closest?.("[data-move]") ?? null;
  main.classList.toggle("dragging", Boolean(dragged));
});
main.addEventListener("dragend", () => {
  dragged = null;
  main.classList.remove("dragging");
  main.querySelector(".under")?.classList.remove("under");
});
main.addEventListener("dragover", (event) => {
  const time = dragged && timeUnder(event);
  main.querySelector(".under")?.classList.remove("under");
  if (!time) return;
  event.preventDefault();
  time.classList.add("under");
});
main.addEventListener("drop", (event) => {
  const time = dragged && timeUnder(event);
  if (!time) return;
  event.preventDefault();
  const { move, sequence } = dragged.dataset;
  const { token, day } = main.querySelector("[data-day]").dataset;
  post(move, new URLSearchParams({ csrf_token: token, back: day, sequence, start: time.dataset.start }));
});

// The arrow keys go through the visits or, while one is being moved, the times. Escape gives that up.
document.addEventListener("keydown", (event) => {
  const moving = main.querySelector("[data-moving]");
  if (moving && event.key === "Escape") location.assign(moving.dataset.moving);
  const kind = moving ? "button[name=start]" : "[data-visit]";
  const stops = [...main.querySelectorAll(kind)];
  const here = event.target.matches("input") ? null : event.target.closest(kind);
  const step = { ArrowDown: 1, ArrowRight: 1, ArrowUp: -1, ArrowLeft: -1 }[event.key];
  if (!step || !here) return;
  event.preventDefault();
  stops.at((stops.indexOf(here) + step) % stops.length).focus();
});
