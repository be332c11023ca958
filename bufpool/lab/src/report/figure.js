// The legend hides and highlights lines, and shows their values under the pointer.
for (const figure of document.querySelectorAll("figure.chart")) {
  const entries = [...figure.querySelectorAll(".legend label")];
  const rows = [...figure.querySelectorAll("tr[data-at]")];
  const readout = figure.querySelector(".readout");
  const hint = readout.textContent;
  readout.hidden = rows.length === 0;

  entries.forEach((entry, index) => {
    const box = entry.querySelector("input");
    const set = (name, on) => {
      for (const line of figure.querySelectorAll(`[data-line="${index}"]`)) line.classList.toggle(name, on);
    };
    box.addEventListener("change", () => set("off", !box.checked));
    entry.addEventListener("pointerenter", (event) => set("lit", event.pointerType === "mouse"));
    entry.addEventListener("pointerleave", () => set("lit", false));
  });

  const show = (row) => {
    figure.classList.toggle("reading", Boolean(row));
    readout.textContent = row ? `${figure.querySelector("th").textContent}: ${row.cells[0].textContent}` : hint;
    entries.forEach((entry, index) => {
      entry.querySelector(".value").textContent = row ? row.cells[index + 1].textContent : "";
    });
  };

  for (const plot of rows.length ? figure.querySelectorAll("svg[data-left]") : []) {
    const left = Number(plot.dataset.left);
    const width = plot.dataset.right - left;
    const follow = (event) => {
      const { x } = new DOMPoint(event.clientX, event.clientY).matrixTransform(plot.getScreenCTM().inverse());
      const distance = (row) => Math.abs(row.dataset.at - (x - left) / width);
      const row = rows.reduce((best, row) => (distance(row) < distance(best) ? row : best));
      plot.querySelector(".cursor").setAttribute("transform", `translate(${left + row.dataset.at * width})`);
      show(row);
    };
    plot.addEventListener("pointerdown", follow);
    plot.addEventListener("pointermove", follow);
    // A finger leaves whenever it lifts, and its reading should stay.
    plot.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && show(null));
  }
}
