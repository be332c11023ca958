// Shows one step at a time, and keeps later results out of sight so that they can be guessed.
{
  const stepper = document.querySelector(".stepper");
  const [controls, slider, back, next, timeline, spoken] =
    [".controls", "input", ".back", ".next", ".timeline", ".spoken"].map((part) => stepper.querySelector(part));
  const steps = [...stepper.querySelectorAll(".step")];
  const rows = [...timeline.querySelectorAll("tr")].map((row) => [...row.cells]);
  const last = steps.length - 1;
  let current = 0;

  const go = (wanted) => {
    current = Math.max(0, Math.min(last, wanted));
    steps.forEach((step, number) => step.classList.toggle("away", number !== current));
    for (const cells of rows) {
      cells.forEach((cell, number) => {
        cell.classList.toggle("now", number === current && number > 0);
        cell.classList.toggle("later", number > current);
      });
    }
    slider.value = current;
    slider.ariaValueText = steps[current].querySelector("h2").textContent;
    back.ariaDisabled = current === 0;
    next.ariaDisabled = current === last;
    const [label, cell] = [rows[0][0], rows[0][current]];
    timeline.scrollLeft = cell.offsetLeft + (cell.offsetWidth - timeline.clientWidth - label.offsetWidth) / 2;
    spoken.textContent = [...steps[current].querySelectorAll("h2, h3, .result, .explanation")]
      .map((part) => part.textContent)
      .join(". ");
  };

  back.addEventListener("click", () => go(current - 1));
  next.addEventListener("click", () => go(current + 1));
  slider.addEventListener("input", () => go(slider.valueAsNumber));
  timeline.addEventListener("click", (event) => {
    const cell = event.target.closest("th, td");
    if (cell) go(cell.cellIndex);
  });
  document.addEventListener("keydown", (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    // The slider has these keys already, and another table needs them to scroll.
    const taken = event.target.matches?.("input, .scroll:not(.timeline)");
    if (!move || taken || event.altKey || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    go(current + move);
  });
  controls.hidden = false;
  go(0);
}
