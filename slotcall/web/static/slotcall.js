// Every page works without this file.

// A page that shows work in progress loads again until the work is done.
const progress = document.querySelector("[data-follow]");
if (progress) setTimeout(() => location.replace(progress.dataset.follow), 1000);

// An open confirmation closes on Escape, or on a click elsewhere.
function closeConfirmations(except) {
  for (const open of document.querySelectorAll("details.confirm[open]")) {
    if (!open.contains(except)) open.open = false;
  }
}
document.addEventListener("click", (event) => closeConfirmations(event.target));
document.addEventListener("keydown", (event) => event.key === "Escape" && closeConfirmations(null));
