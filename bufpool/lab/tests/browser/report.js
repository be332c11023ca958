const [curves, timeline] = all("figure.chart");
const plotOf = (figure) => [...figure.querySelectorAll("svg[role=img]")].find(shown);
const lineStyles = (figure) =>
  [...plotOf(figure).querySelectorAll(".line polyline")].map((line) => {
    const style = view.getComputedStyle(line);
    return `${style.stroke} ${style.strokeDasharray}`;
  });
expect(new Set(lineStyles(timeline)).size === 9, "nine lines that all differ");
expect(lineStyles(curves)[1] === lineStyles(timeline)[2], "clock-pro drawn alike in both charts");

const shade = plotOf(timeline).querySelector(".spans rect").getBoundingClientRect();
const whole = plotOf(timeline).querySelector(".line polyline").getBoundingClientRect();
expect(Math.abs((shade.left - whole.left) / whole.width - 0.4) < 0.01, "the shade to start at 4 s of 10");
expect(Math.abs(shade.width / whole.width - 0.2) < 0.01, "the shade to last 2 s of 10");

const knee = plotOf(curves).querySelector(".marks circle").getBoundingClientRect();
plotOf(curves).dispatchEvent(new view.PointerEvent("pointermove", { clientX: knee.x + knee.width / 2, clientY: knee.y }));
expect(curves.querySelector(".readout").textContent === "Frames: 2,000", "the knee's size under the pointer");
const values = [...curves.querySelectorAll(".value")].map((value) => value.textContent).join();
expect(values === "29.8%,,", `only measured values in the legend, not ${values}`);

curves.querySelectorAll(".legend input")[1].click();
const visible = [...plotOf(curves).querySelectorAll(".line")].filter((line) => line.getBoundingClientRect().width > 0);
expect(visible.map((line) => line.dataset.line).join() === "0,2", "the legend to hide a line");

if (view.innerWidth > 1000) {
  page.body.insertAdjacentHTML("beforeend", image);
  const alone = page.body.lastElementChild;
  checkLabels(view, alone);
  const entries = [...alone.querySelectorAll(".line:has(text)")];
  expect(entries.length === 9, "a legend in the image of its own");
  for (const entry of entries) {
    const [sample, name] = [...entry.children].map((part) => part.getBoundingClientRect());
    expect(Math.abs(sample.top - (name.top + name.bottom) / 2) < 3, "each sample level with its name");
  }
}
