const figures = all("figure.chart");
const texts = (within, selector) => [...within.querySelectorAll(selector)].map((part) => part.textContent.trim()).join();
expect(texts(page, "figcaption") === "Without a ring buffer,With a ring buffer,A plain loop of reads", "a chart for each kind of scan");
for (const figure of figures) {
  const plot = [...figure.querySelectorAll("svg[role=img]")].find(shown);
  expect(texts(figure, ".legend .name") === "lru,adaptive", "a line for each policy");
  expect(texts(plot, ".spans text") === "scan", "the scan to be named");
  expect(plot.ariaLabel.includes("scan: from 0.1 to 0.2."), "the scan to take the middle phase");
  expect(plot.querySelector(".spans rect").getBoundingClientRect().width > 50, "the scan to be shaded");
}
const table = all("main > .scroll table")[0];
expect(texts(table, "tbody th") === "lru,lru,lru,adaptive,adaptive,adaptive", "a row for each run");
expect(texts(table, "tbody tr:first-child td:last-child") === "0.0%", "lru to lose the hot set");
